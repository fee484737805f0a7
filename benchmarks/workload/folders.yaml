users: {table: users, roles: [Staff]}
roles:
  Staff:
    tables:
      invoices:
        read: |
          i WHERE i.counterparty IN HIERARCHY (
            SELECT g.folder FROM folder_grants AS g JOIN group_members AS m ON m.group_id = g.group_id
            WHERE m.user_id = &CurrentUser)
