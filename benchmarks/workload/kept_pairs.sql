-- A (user, row) table kept by triggers, for the users listed in kept_users.
CREATE TABLE kept_pairs (user_id int, invoice bigint);
INSERT INTO kept_pairs SELECT u.id, t FROM kept_users u, tuned(u.id) t;
ALTER TABLE kept_pairs ADD PRIMARY KEY (user_id, invoice);
CREATE INDEX ON kept_pairs (invoice);

CREATE FUNCTION keep_invoice() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  DELETE FROM kept_pairs WHERE invoice = OLD.id;
  INSERT INTO kept_pairs
    SELECT DISTINCT m.user_id, NEW.id
    FROM access_rights o JOIN group_members m USING (group_id) JOIN kept_users u ON u.id = m.user_id, counterparties c
    WHERE o.kind = 'organization' AND o.value = NEW.organization AND c.id = NEW.counterparty AND NOT EXISTS (
      SELECT FROM group_kinds k WHERE k.group_id = o.group_id AND k.kind <> 'organization' AND NOT EXISTS (
        SELECT FROM access_rights r WHERE r.group_id = k.group_id AND r.kind = k.kind
          AND r.value = CASE k.kind WHEN 'warehouse' THEN NEW.warehouse ELSE c.access_group END));
  RETURN NULL;
END $$;
CREATE TRIGGER keep AFTER INSERT OR DELETE OR UPDATE OF id, organization, warehouse, counterparty ON invoices
  FOR EACH ROW EXECUTE FUNCTION keep_invoice();
