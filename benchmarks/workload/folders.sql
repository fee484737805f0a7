-- Counterparties form a deep tree: each has for its parent one of the numbers just below nine tenths of its own.
-- With 50,000 of them it is about 60 levels deep. A group is granted five folders and all that is under them.
CREATE TABLE folders (id int PRIMARY KEY, parent int REFERENCES folders);
INSERT INTO folders SELECT f, nullif(greatest(f * 9 / 10 - pick(f, 19, 3) + 1, least(f - 1, 1)), 0) FROM generate_series(1, :parties) f;
CREATE INDEX ON folders (parent);
CREATE TABLE folder_grants (group_id int, folder int, PRIMARY KEY (group_id, folder));
INSERT INTO folder_grants SELECT DISTINCT g, :parties / 50 + pick(g * 8 + k, 20, :parties / 10)
  FROM generate_series(1, :groups) g, generate_series(1, 5) k;
ALTER TABLE invoices ADD FOREIGN KEY (counterparty) REFERENCES folders;

CREATE OR REPLACE FUNCTION per_query(who int) RETURNS SETOF bigint LANGUAGE sql STABLE AS $$
  WITH RECURSIVE reach AS (
    SELECT g.folder FROM folder_grants g JOIN group_members m USING (group_id) WHERE m.user_id = who
    UNION SELECT f.id FROM folders f JOIN reach r ON f.parent = r.folder)
  SELECT i.id FROM invoices i WHERE i.counterparty IN (TABLE reach)
$$;
