users:
  table: users
  roles: SELECT u.role FROM users AS u WHERE u.id = &CurrentUser

templates:
  # One and the same group of the user must have both grants.
  ByGroup: |
    I WHERE EXISTS (
      SELECT 1 FROM memberships AS m
      WHERE m.user_id = &CurrentUser
        AND I.organization IN (SELECT o.organization FROM organization_grants AS o WHERE o.group_id = m.group_id)
        AND I.warehouse IN (SELECT w.warehouse FROM warehouse_grants AS w WHERE w.group_id = m.group_id))

roles:
  Manager:
    tables:
      invoices:
        read: '#ByGroup()'
        insert: '#ByGroup()'
        update: '#ByGroup() AND NOT I.posted'
      counterparties:
        read: WHERE manager = &CurrentUser
  Director:
    full: true
    administration: true
