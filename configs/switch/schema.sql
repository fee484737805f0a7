CREATE TABLE users (id text PRIMARY KEY);
INSERT INTO users VALUES ('anna'), ('boris');

CREATE TABLE constants (id int PRIMARY KEY CHECK (id = 1), use_rls boolean NOT NULL);
CREATE TABLE notes (id int PRIMARY KEY, author text NOT NULL REFERENCES users);
INSERT INTO constants VALUES (1, true);
INSERT INTO notes VALUES (1, 'anna'), (2, 'boris'), (3, 'anna');
