# The group model: a user may read an invoice if one of their groups is granted each of its values.
users:
  table: users
  roles: SELECT r.role FROM user_roles AS r WHERE r.user_id = &CurrentUser

roles:
  FullRights: {full: true, administration: true}
  Manager:
    tables:
      invoices:
        read: WHERE manager = &CurrentUser
        update: WHERE manager = &CurrentUser
  Staff:
    tables:
      invoices:
        read: |
          i FROM invoices AS i JOIN counterparties AS c ON c.id = i.counterparty
          WHERE EXISTS (
            SELECT 1 FROM group_members AS m WHERE m.user_id = &CurrentUser AND NOT EXISTS (
              SELECT 1 FROM group_kinds AS k WHERE k.group_id = m.group_id AND NOT EXISTS (
                SELECT 1 FROM access_rights AS r WHERE r.group_id = k.group_id AND r.kind = k.kind
                  AND r.value = CASE WHEN k.kind = "organization" THEN i.organization
                                     WHEN k.kind = "warehouse" THEN i.warehouse ELSE c.access_group END)))
        update: |
          i FROM invoices AS i JOIN counterparties AS c ON c.id = i.counterparty
          WHERE EXISTS (
            SELECT 1 FROM group_members AS m WHERE m.user_id = &CurrentUser AND NOT EXISTS (
              SELECT 1 FROM group_kinds AS k WHERE k.group_id = m.group_id AND NOT EXISTS (
                SELECT 1 FROM access_rights AS r WHERE r.group_id = k.group_id AND r.kind = k.kind AND r.can_write
                  AND r.value = CASE WHEN k.kind = "organization" THEN i.organization
                                     WHEN k.kind = "warehouse" THEN i.warehouse ELSE c.access_group END)))
