-- Each invoice has one to three lines, and a group must be granted the warehouse of every one.
CREATE TABLE invoice_lines (invoice bigint, line int, warehouse int NOT NULL, PRIMARY KEY (invoice, line));
INSERT INTO invoice_lines SELECT id, line, pick(id * 4 + line, 17, 100) FROM invoices, generate_series(1, pick(id, 18, 3)) line;

CREATE OR REPLACE FUNCTION per_query(who int) RETURNS SETOF bigint LANGUAGE sql STABLE AS $$
  SELECT i.id FROM invoices i
  WHERE EXISTS (
    SELECT FROM group_members m JOIN access_rights o ON o.group_id = m.group_id AND o.kind = 'organization'
    WHERE m.user_id = who AND o.value = i.organization AND NOT EXISTS (
      SELECT FROM invoice_lines l WHERE l.invoice = i.id AND NOT EXISTS (
        SELECT FROM access_rights r WHERE r.group_id = m.group_id AND r.kind = 'warehouse' AND r.value = l.warehouse)))
$$;
