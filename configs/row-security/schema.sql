-- A role belongs to the whole server, so an earlier run may have made it.
DO $$ BEGIN CREATE ROLE example_app; EXCEPTION WHEN duplicate_object THEN NULL; END $$;

CREATE TABLE users (id text PRIMARY KEY);
CREATE TABLE projects (id int PRIMARY KEY, name text NOT NULL, is_public boolean NOT NULL);
CREATE TABLE members (project int REFERENCES projects, member text REFERENCES users, until timestamptz, PRIMARY KEY (project, member));
CREATE TABLE tasks (id int PRIMARY KEY, project int NOT NULL REFERENCES projects);
INSERT INTO users VALUES ('anna'), ('boris');
INSERT INTO projects VALUES (1, 'Roadmap', true), (2, 'Billing', false), (3, 'Hiring', false);
INSERT INTO members VALUES (2, 'anna', NULL), (3, 'anna', '2020-01-01'), (3, 'boris', NULL);
INSERT INTO tasks VALUES (101, 1), (102, 2), (103, 2), (104, 3);

CREATE FUNCTION is_member(of_project int) RETURNS boolean LANGUAGE sql STABLE SECURITY DEFINER SET search_path = public AS $$
  SELECT EXISTS (SELECT FROM members
    WHERE project = of_project AND member = current_setting('app.user_id') AND (until IS NULL OR until > now()))
$$;

GRANT SELECT ON projects TO example_app;
GRANT SELECT, INSERT ON tasks TO example_app;
ALTER TABLE projects ENABLE ROW LEVEL SECURITY;
ALTER TABLE tasks ENABLE ROW LEVEL SECURITY;
CREATE POLICY public_or_mine ON projects FOR SELECT USING (is_public OR is_member(id));
CREATE POLICY of_visible_project ON tasks FOR SELECT USING (project IN (SELECT id FROM projects));
CREATE POLICY members_add ON tasks FOR INSERT WITH CHECK (is_member(project));
