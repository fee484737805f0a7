-- Invoices get random UUIDs for keys.
DROP FUNCTION tuned, per_query, new_key;
ALTER TABLE invoices ALTER id TYPE uuid USING md5(id::text)::uuid;
CREATE FUNCTION new_key(n bigint) RETURNS uuid LANGUAGE sql IMMUTABLE RETURN md5(n::text)::uuid;
CREATE FUNCTION per_query(who int) RETURNS SETOF uuid LANGUAGE sql STABLE AS $$
  SELECT i.id FROM invoices i JOIN counterparties c ON c.id = i.counterparty
  WHERE EXISTS (
    SELECT FROM group_members m WHERE m.user_id = who AND NOT EXISTS (
      SELECT FROM group_kinds k WHERE k.group_id = m.group_id AND NOT EXISTS (
        SELECT FROM access_rights r WHERE r.group_id = k.group_id AND r.kind = k.kind
          AND r.value = CASE k.kind WHEN 'organization' THEN i.organization
                                    WHEN 'warehouse' THEN i.warehouse ELSE c.access_group END)))
$$;
