CREATE EXTENSION citext;
CREATE TYPE rank AS ENUM ('viewer', 'editor', 'admin');
CREATE TABLE users (id int PRIMARY KEY, staff boolean, email citext, regions text[]);
CREATE TABLE seats (user_id int, org int, rank rank, until timestamptz, PRIMARY KEY (user_id, org));
CREATE TABLE nesting (child int, parent int, PRIMARY KEY (child, parent));
CREATE TABLE docs (id int PRIMARY KEY, org int, author int, draft boolean, invited citext, readers int[], regions text[], meta jsonb, made timestamptz,
  kind varchar(8), twice int GENERATED ALWAYS AS (id * 2) STORED);
INSERT INTO users VALUES (1, true, 'Ann@x', '{north}'), (2, false, 'bob@x', '{}'), (3, NULL, NULL, '{south,NULL}'), (4, false, 'di@x', NULL);
INSERT INTO seats VALUES (1, 1, 'admin', NULL), (2, 1, 'editor', now() + interval '2 days'), (2, 2, 'viewer', now() - interval '2 days'), (3, 3, NULL, 'infinity');
INSERT INTO nesting VALUES (1, 2), (1, 3), (2, 4), (3, 4), (4, 5), (5, 4);
INSERT INTO docs SELECT i, nullif(i % 6, 0), nullif(i % 5, 0), (ARRAY[true, false, NULL])[i % 3 + 1], (ARRAY['ann@X', 'bob@x', NULL, 'DI@x'])[i % 4 + 1],
  CASE WHEN i % 4 > 0 THEN ARRAY[i % 3, nullif(i % 7, 0)] END, (ARRAY['{north}', '{south,east}', '{}', NULL])[i % 4 + 1]::text[],
  jsonb_build_object('owner', i % 4), now() - i * interval '7 hours', (ARRAY['memo', 'bill', NULL])[i % 3 + 1] FROM generate_series(1, 42) i;

-- Views
CREATE VIEW reach AS SELECT s.user_id, d.id AS doc FROM seats s JOIN docs d USING (org) WHERE d.kind IN ('memo', 'bill') UNION SELECT author, id FROM docs;
CREATE VIEW on_view (who, what) AS SELECT * FROM reach WHERE doc % 2 = 0 AND doc BETWEEN 3 AND 30;
CREATE VIEW counted AS SELECT org, count(*) FILTER (WHERE rank > 'viewer') AS n FROM seats GROUP BY org;
CREATE VIEW invitations AS SELECT u.id AS who, d.id AS what FROM docs d RIGHT JOIN users u ON u.email = d.invited;
CREATE VIEW listed AS SELECT d.id, r.reader FROM docs d, unnest(d.readers) AS r (reader);
CREATE VIEW best AS SELECT u.id, s.org FROM users u LEFT JOIN LATERAL (SELECT org FROM seats WHERE user_id = u.id ORDER BY until DESC NULLS LAST LIMIT 1) s ON true;
CREATE RECURSIVE VIEW above (child, parent) AS SELECT child, parent FROM nesting UNION SELECT a.child, n.parent FROM above a JOIN nesting n ON n.child = a.parent;
CREATE VIEW fixed AS SELECT * FROM (VALUES (1, 'memo'), (2, 'bill'), (3, NULL)) v (who, kind);
CREATE VIEW unseated AS SELECT author, org FROM docs EXCEPT SELECT user_id, org FROM seats WHERE (user_id, org) <> (1, 1) EXCEPT SELECT NULL, 5;
CREATE VIEW seated AS SELECT author, org FROM docs INTERSECT (SELECT user_id, org FROM seats UNION ALL SELECT NULL, 4);
CREATE VIEW tagged AS SELECT d.id, m.value FROM docs d, jsonb_each_text(d.meta) m WHERE m.key = 'owner' AND d.meta['owner'] <> '2';
CREATE VIEW numbered AS SELECT id, row_number() OVER () AS n FROM docs;

-- SQL functions
CREATE FUNCTION has_rank(who int, org int, at_least rank DEFAULT 'viewer') RETURNS boolean LANGUAGE sql
  AS $$ SELECT EXISTS (SELECT FROM seats s WHERE user_id = who AND s.org = has_rank.org AND rank >= at_least) $$;
CREATE FUNCTION column_wins(user_id int, org int) RETURNS boolean LANGUAGE sql AS $$ SELECT EXISTS (SELECT FROM seats WHERE user_id = $1 AND org = org AND $2 < 3) $$;
CREATE FUNCTION may_edit(int, int) RETURNS boolean LANGUAGE sql AS $$ SELECT has_rank(at_least => 'editor'::rank, org => $2, who => $1) $$;
CREATE FUNCTION strictly(a int) RETURNS boolean STRICT LANGUAGE sql AS $$ SELECT a IS NULL OR a > 2 $$;
CREATE FUNCTION picked(a int) RETURNS int LANGUAGE sql RETURN a + 1;
CREATE FUNCTION picked(a text) RETURNS int LANGUAGE sql RETURN 2;
CREATE FUNCTION rank_in(who int, o int) RETURNS rank LANGUAGE sql BEGIN ATOMIC SELECT rank FROM seats WHERE user_id = who AND org = o; END;
CREATE FUNCTION last_org(who int, OUT org bigint) LANGUAGE sql AS $$ SELECT org FROM seats WHERE user_id = who ORDER BY org DESC $$;
CREATE FUNCTION some_org(who int) RETURNS int LANGUAGE sql AS $$ SELECT org FROM seats WHERE user_id = who LIMIT 1 $$;
CREATE FUNCTION orgs_of(who int) RETURNS SETOF int LANGUAGE sql AS $$ SELECT org FROM seats WHERE user_id = who $$;
CREATE FUNCTION seats_of(who int) RETURNS TABLE (place int, held rank) STRICT LANGUAGE sql AS $$ SELECT org, rank FROM seats WHERE user_id = who OR who IS NULL $$;
CREATE FUNCTION own_seats(who int) RETURNS SETOF seats LANGUAGE sql AS $$ SELECT * FROM seats WHERE user_id = who $$;
CREATE FUNCTION org_array(who int) RETURNS int[] LANGUAGE sql AS $$ SELECT array_agg(org) FROM seats WHERE user_id = who $$;
CREATE FUNCTION org_list(who int) RETURNS int[] LANGUAGE sql AS $$ SELECT coalesce(array_agg(DISTINCT org), ARRAY[]::int[]) FROM seats WHERE user_id = who $$;
CREATE FUNCTION shares(who int, list int[]) RETURNS boolean LANGUAGE sql AS $$ SELECT list && ARRAY(SELECT org FROM seats WHERE user_id = who) $$;
CREATE FUNCTION groups_of(who int) RETURNS SETOF int LANGUAGE sql AS $$
  WITH RECURSIVE direct AS (SELECT org FROM seats WHERE user_id = who),
    mine (id) AS (SELECT org FROM direct UNION SELECT parent FROM nesting JOIN mine ON id = child)
  SELECT id FROM mine $$;
CREATE FUNCTION depth_of(o int) RETURNS int LANGUAGE sql AS $$
  WITH RECURSIVE up AS (SELECT o AS id, 0 AS n UNION ALL SELECT parent, n + 1 FROM up, nesting WHERE child = id AND n < 3) SELECT max(n) FROM up $$;
CREATE FUNCTION shorthands(a int, b int, c boolean) RETURNS boolean LANGUAGE sql AS $$
  SELECT c IS NOT TRUE AND nullif(a, 1) IS DISTINCT FROM greatest(b, 2) AND (least(a, b) <> ALL (ARRAY[3, 4]) OR c IS UNKNOWN)
    OR (a, b) IN (SELECT user_id, org FROM seats) OR (ARRAY[a, b])[2] = ANY ('{5,6}') $$;
CREATE FUNCTION same_mail(a citext, b citext) RETURNS boolean LANGUAGE sql AS $$ SELECT a = b $$;
CREATE FUNCTION same_mail_hidden(a citext, b citext) RETURNS boolean LANGUAGE sql SET search_path = '' AS $$ SELECT a = b $$;
CREATE FUNCTION is_recent(t timestamptz) RETURNS boolean LANGUAGE sql AS $$ SELECT now() - t < interval '3 days' AND t <= (SELECT current_timestamp) $$;
CREATE FUNCTION is_today(t timestamptz) RETURNS boolean LANGUAGE sql AS $$ SELECT t::date >= current_date - 1 $$;
CREATE SCHEMA other;
CREATE TABLE other.seats (user_id int PRIMARY KEY, org int);
INSERT INTO other.seats VALUES (1, 5), (4, 2);
CREATE FUNCTION other.orgs(who int) RETURNS SETOF int LANGUAGE sql SET search_path = other, public AS $$ SELECT orgs_of(who) $$;

-- PL/pgSQL functions
CREATE FUNCTION may_see(who int, o int, is_draft boolean) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE held seats.rank%TYPE; score int := 1;
BEGIN
  IF (SELECT staff FROM users WHERE id = who) THEN RETURN o < 3; END IF;
  SELECT rank INTO held FROM seats WHERE user_id = who AND org = o;
  IF NOT FOUND THEN score := score - 1; ELSIF held = 'editor' THEN score := score + 1; END IF;
  RAISE NOTICE 'score %', score;
  CASE score WHEN 0 THEN RETURN is_draft IS NULL; WHEN 1, 3 THEN RETURN NOT is_draft; ELSE NULL; END CASE;
  RETURN true;
END $$;
CREATE FUNCTION by_record(who int, o int) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE r record; me users%ROWTYPE;
BEGIN
  SELECT * INTO STRICT me FROM users WHERE id = $1;
  SELECT s.org AS place, s.rank INTO r FROM seats s WHERE user_id = me.id ORDER BY s.org LIMIT 1;
  PERFORM FROM nesting WHERE parent = o;
  RETURN r.place = o OR FOUND AND me.staff;
END $$;
CREATE FUNCTION yielded(who int) RETURNS SETOF int LANGUAGE plpgsql AS $$
BEGIN
  RETURN QUERY SELECT org FROM seats WHERE user_id = who;
  IF NOT FOUND THEN RETURN NEXT who + 1; RETURN; END IF;
  IF who = 1 THEN RETURN QUERY SELECT parent FROM nesting WHERE child = 2; END IF;
END $$;
CREATE FUNCTION variable_wins(org int) RETURNS boolean LANGUAGE plpgsql AS $$
#variable_conflict use_variable
BEGIN RETURN EXISTS (SELECT FROM seats s WHERE s.org = org); END $$;
CREATE FUNCTION guarded(who int) RETURNS int[] LANGUAGE plpgsql AS $$
DECLARE found_orgs int[];
BEGIN
  IF who IS NULL THEN RAISE EXCEPTION 'who are you?'; END IF;
  SELECT array_agg(org) INTO found_orgs FROM seats WHERE user_id = who AND (until IS NULL OR until > now());
  RETURN coalesce(found_orgs, '{5}');
END $$;

-- Functions that are refused
CREATE FUNCTION looping(n int) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
  FOR i IN 1..n LOOP NULL; END LOOP;
  RETURN true;
END $$;
CREATE FUNCTION dynamic(n int) RETURNS boolean LANGUAGE plpgsql AS $$ DECLARE b boolean; BEGIN EXECUTE 'SELECT true' INTO b; RETURN b; END $$;
CREATE FUNCTION catching(n int) RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN RETURN 1 / n > 0; EXCEPTION WHEN others THEN RETURN false; END $$;
CREATE FUNCTION writing(n int) RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN DELETE FROM nesting; RETURN true; END $$;
CREATE FUNCTION ambiguous(org int) RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN RETURN EXISTS (SELECT FROM seats WHERE org = 1); END $$;
CREATE FUNCTION recursing(n int) RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN RETURN n = 0 OR recursing(n - 1); END $$;
CREATE FUNCTION lucky(n int) RETURNS boolean LANGUAGE sql AS $$ SELECT n > 0
  AND random() < 0.5 $$;
CREATE FUNCTION first_org(who int) RETURNS int LANGUAGE sql AS $$ SELECT (org_array(who))[1] $$;
CREATE FUNCTION any_two(who int) RETURNS SETOF int LANGUAGE sql AS $$ SELECT org FROM seats LIMIT 2 $$;
CREATE FUNCTION zoned(n int) RETURNS boolean LANGUAGE sql SET TimeZone = 'Asia/Tokyo' AS $$ SELECT true $$;
