users: {table: users, roles: [Staff]}
roles:
  Staff:
    tables:
      invoices:
        read: |
          i WHERE EXISTS (
            SELECT 1 FROM group_members AS m JOIN access_rights AS o ON o.group_id = m.group_id AND o.kind = "organization"
            WHERE m.user_id = &CurrentUser AND o.value = i.organization AND NOT EXISTS (
              SELECT 1 FROM invoice_lines AS l WHERE l.invoice = i.id AND NOT EXISTS (
                SELECT 1 FROM access_rights AS r WHERE r.group_id = m.group_id AND r.kind = "warehouse" AND r.value = l.warehouse)))
