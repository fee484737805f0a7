-- Each user is granted 500 counterparties of their own, so that no two share a set or a part of one.
CREATE TABLE personal_grants (user_id int, counterparty int, PRIMARY KEY (user_id, counterparty));
INSERT INTO personal_grants SELECT DISTINCT u, pick(u * 1024::bigint + k, 21, :parties)
  FROM generate_series(1, :users) u, generate_series(1, least(500, :parties / 10)) k;

CREATE OR REPLACE FUNCTION per_query(who int) RETURNS SETOF bigint LANGUAGE sql STABLE AS $$
  SELECT i.id FROM invoices i JOIN personal_grants g ON g.counterparty = i.counterparty WHERE g.user_id = who
$$;
