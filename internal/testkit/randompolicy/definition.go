package randompolicy

import "strings"

// definitions are views and functions that restrictions use, when Options.Definitions is set. In a restriction's SQL
// PostgreSQL runs them itself. USER and FOLDER stand for the types that the world has drawn.
const definitions = `
CREATE VIEW reach AS
  SELECT s.user_id, f.id AS folder, f.area FROM seats s JOIN folders f ON f.id = s.folder
  UNION SELECT u.id, u.folder, u.level FROM users u WHERE u.active IS NOT FALSE;
CREATE VIEW team_sizes AS SELECT team, count(*) FILTER (WHERE u.active) AS size FROM members m LEFT JOIN users u ON u.id = m.user_id GROUP BY team;
CREATE VIEW doc_readers AS SELECT d.id AS doc, r.reader FROM docs d, unnest(d.readers) AS r (reader);
CREATE RECURSIVE VIEW ancestry (folder, above) AS
  SELECT id, id FROM folders UNION SELECT a.folder, f.parent_id FROM ancestry a JOIN folders f ON f.id = a.above;

CREATE FUNCTION has_seat(who USER, place FOLDER, at_least bigint DEFAULT 1) RETURNS boolean LANGUAGE sql STABLE AS
  'SELECT EXISTS (SELECT FROM seats WHERE user_id = who AND folder = place AND coalesce(rank, 0) >= at_least)';
CREATE FUNCTION rank_in(who USER, place FOLDER) RETURNS bigint LANGUAGE sql STABLE STRICT
  BEGIN ATOMIC SELECT rank FROM seats WHERE user_id = who AND folder = place; END;
CREATE FUNCTION seated(who USER) RETURNS FOLDER[] LANGUAGE sql STABLE AS 'SELECT array_agg(folder) FROM seats WHERE user_id = who';
CREATE FUNCTION below(who USER) RETURNS SETOF FOLDER LANGUAGE sql STABLE SET search_path = public AS $$
  WITH RECURSIVE mine AS (SELECT folder AS id FROM seats WHERE user_id = who UNION SELECT f.id FROM folders f JOIN mine ON f.parent_id = mine.id)
  SELECT id FROM mine $$;
CREATE FUNCTION reports_to(who USER, chief USER) RETURNS boolean LANGUAGE sql STABLE AS $$
  WITH RECURSIVE up (id, steps) AS (SELECT who, 0 UNION ALL SELECT u.boss, steps + 1 FROM users u, up WHERE u.id = up.id AND steps < 3)
  SELECT chief IN (SELECT id FROM up) $$;
CREATE FUNCTION may_open(who USER, place FOLDER, needed numeric) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE held bigint; bonus integer := 0;
BEGIN
  IF place IS NULL THEN RETURN needed < 1; END IF;
  SELECT rank INTO held FROM seats WHERE user_id = who AND folder = place;
  IF NOT FOUND THEN RETURN false; ELSIF (SELECT active FROM users WHERE id = who) THEN bonus := 1; END IF;
  RETURN held + bonus >= needed;
END $$;
CREATE FUNCTION places(who USER) RETURNS TABLE (place FOLDER, own boolean) LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN QUERY SELECT folder, true FROM seats WHERE user_id = who AND rank > 1;
  IF NOT FOUND THEN RETURN QUERY SELECT folder, active FROM users WHERE id = who; END IF;
END $$;
`

func (w *World) definitions() string {
	return strings.NewReplacer("USER", w.kinds.user.sqlType, "FOLDER", w.kinds.folder.sqlType).Replace(definitions)
}

// defined returns a condition on the protected row that uses a view or a function of the database.
func (g *generator) defined(s scope) (code, bool) {
	folder, hasFolder := g.column(s, g.kinds.folder)
	number, hasNumber := g.column(s, g.kinds.small)
	user, hasUser := g.column(s, g.kinds.user)
	doc, hasDoc := g.column(s, g.kinds.doc)
	not, a := g.negation(), g.alias()
	switch g.IntN(12) {
	case 0:
		return both("(%s, %s) "+not+"IN (SELECT "+a+".folder, "+a+".area FROM reach AS "+a+" WHERE "+a+".user_id = %s)", folder.code, number.code, currentUser), hasFolder && hasNumber
	case 1:
		return both("%s IN (SELECT "+a+".size FROM team_sizes AS "+a+" WHERE "+a+".team IN (%s))", number.code, g.parameter("Teams").rows()), hasNumber
	case 2:
		return both("%s IN (SELECT "+a+".doc FROM doc_readers AS "+a+" WHERE "+a+".reader = %s)", doc.code, currentUser), hasDoc
	case 3:
		return both(not+"EXISTS (SELECT 1 FROM ancestry AS "+a+" WHERE "+a+".folder = %s AND has_seat(%s, "+a+".above))", folder.code, currentUser), hasFolder
	case 4:
		return both(not+"has_seat(%s, %s, at_least => %s)", currentUser, folder.code, number.code), hasFolder && hasNumber
	case 5:
		return g.ordered(both("rank_in(%s, %s)", currentUser, folder.code), number.code), hasFolder && hasNumber
	case 6:
		return both(not+"%s = ANY(seated(%s))", folder.code, currentUser), hasFolder
	case 7:
		return both("%s "+not+"IN (SELECT below(%s))", folder.code, currentUser), hasFolder
	case 8:
		return both(not+"reports_to(%s, %s)", user.code, currentUser), hasUser
	case 9:
		return both(not+"may_open(%s, %s, %s)", currentUser, folder.code, number.code), hasFolder && hasNumber
	case 10:
		return both("%s IN (SELECT "+a+".place FROM places(%s) AS "+a+" WHERE "+a+".own)", folder.code, currentUser), hasFolder
	default:
		return g.timed(s)
	}
}

// timed compares a day with the clock. The days are in 2024 or infinite, so no result changes while a test runs.
func (g *generator) timed(s scope) (code, bool) {
	day, ok := g.column(s, g.kinds.day)
	return g.ordered(day.code, same(pick(g.dice, "timezone('Europe/Berlin', now())", "CAST(timezone('UTC', now() - interval '36 hours') AS DATE)"))), ok
}
