-- The reference workload: a trading company with group-based record-level access.
-- The suite fills in the sizes, which are written :name.
-- Deterministic. Groups, counterparties and access groups grow with the user count.

-- pick(seed, salt, n): a repeatable, evenly spread number in 1..n.
CREATE FUNCTION pick(seed bigint, salt int, n int) RETURNS int LANGUAGE sql IMMUTABLE
  RETURN ((hashint8extended(seed, salt) & 2147483647) % n + 1)::int;

CREATE TABLE users          (id int PRIMARY KEY, name text NOT NULL);
CREATE TABLE user_roles     (user_id int, role text, PRIMARY KEY (user_id, role));
CREATE TABLE group_members  (user_id int, group_id int, PRIMARY KEY (user_id, group_id));
-- The kinds of access that a group is restricted by; a kind that is not listed is open to it.
CREATE TABLE group_kinds    (group_id int, kind text, PRIMARY KEY (group_id, kind));
-- The access-rights register. A row grants reading; can_write adds changing.
CREATE TABLE access_rights  (group_id int, kind text, value int, can_write bool NOT NULL,
                             PRIMARY KEY (group_id, kind, value));
CREATE TABLE counterparties (id int PRIMARY KEY, name text NOT NULL, access_group int NOT NULL);
CREATE TABLE invoices       (id bigint PRIMARY KEY, organization int NOT NULL, warehouse int NOT NULL,
                             counterparty int NOT NULL, manager int NOT NULL, issued date NOT NULL,
                             amount numeric(15,2) NOT NULL, note text NOT NULL);

INSERT INTO users SELECT u, 'user' || u FROM generate_series(1, :users) u;
-- User 1 sees everything. Of the rest, one in ten sees only their own invoices,
-- and one in ten their own as well as their groups'.
INSERT INTO user_roles SELECT 1, 'FullRights'
  UNION ALL SELECT u, 'Staff' FROM generate_series(2, :users) u WHERE u % 10 <> 0
  UNION ALL SELECT u, 'Manager' FROM generate_series(2, :users) u WHERE u % 10 IN (0, 5);
INSERT INTO group_members SELECT DISTINCT u, pick(u * 8 + k, 1, :groups)
  FROM generate_series(1, :users) u, generate_series(1, pick(u, 2, 3)) k;
INSERT INTO group_kinds SELECT g, 'organization' FROM generate_series(1, :groups) g
  UNION ALL SELECT g, 'warehouse' FROM generate_series(1, :groups) g WHERE g % 4 <> 0
  UNION ALL SELECT g, 'counterparty' FROM generate_series(1, :groups) g WHERE g % 5 <> 0;
INSERT INTO access_rights
  SELECT group_id, kind, value, pick(group_id * 100003 + value, 3, 3) > 1
  FROM (SELECT DISTINCT k.group_id, k.kind, pick(k.group_id * 10007 + i, s.salt, s.size) AS value
        FROM group_kinds k
        JOIN (VALUES ('organization', 4, 20, 4), ('warehouse', 5, 100, 40), ('counterparty', 6, :party_groups, 150))
             s (kind, salt, size, most) USING (kind),
             generate_series(1, pick(k.group_id, s.salt, s.most)) i) granted;
INSERT INTO counterparties SELECT c, 'Counterparty ' || c, pick(c, 7, :party_groups) FROM generate_series(1, :parties) c;
INSERT INTO invoices
  SELECT i, pick(i, 8, 20), pick(i, 9, 100), pick(i, 10, :parties), pick(i, 11, :users),
         date '2020-01-01' + (i * 2500 / :rows)::int, pick(i, 12, 10000000) / 100.0, md5(i::text)
  FROM generate_series(1::bigint, :rows) i;

-- The indexes that a careful DBA would give the per-query form.
CREATE INDEX ON group_members (group_id);
CREATE INDEX ON access_rights (kind, value);
CREATE INDEX ON counterparties (access_group) INCLUDE (id);
CREATE INDEX ON invoices (organization, warehouse) INCLUDE (counterparty, id);
CREATE INDEX ON invoices (counterparty) INCLUDE (organization, warehouse, id);
CREATE INDEX ON invoices (manager) INCLUDE (id);
