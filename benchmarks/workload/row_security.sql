-- PostgreSQL's own row security, with per_query's condition. The suite runs it in a transaction that it rolls back.
ALTER TABLE invoices ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
CREATE POLICY staff ON invoices USING (EXISTS (
  SELECT FROM counterparties c, group_members m
  WHERE c.id = invoices.counterparty AND m.user_id = (SELECT current_setting('app.who')::int) AND NOT EXISTS (
    SELECT FROM group_kinds k WHERE k.group_id = m.group_id AND NOT EXISTS (
      SELECT FROM access_rights r WHERE r.group_id = k.group_id AND r.kind = k.kind
        AND r.value = CASE k.kind WHEN 'organization' THEN invoices.organization
                                  WHEN 'warehouse' THEN invoices.warehouse ELSE c.access_group END))));
-- A superuser is exempt, so it steps down to a role that every server has.
SELECT set_config('role', 'pg_read_all_data', true) FROM pg_roles WHERE rolname = current_user AND rolsuper;
