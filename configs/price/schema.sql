CREATE TABLE users (id text PRIMARY KEY);
INSERT INTO users VALUES ('anna'), ('boris');

CREATE TABLE items (id int PRIMARY KEY, parent_id int REFERENCES items, is_folder boolean NOT NULL, name text NOT NULL, price numeric(12, 2));
INSERT INTO items VALUES
    (1, NULL, true, 'Tools', NULL), (2, 1, false, 'Hammer', 120), (3, 1, false, 'Drill', 2400), (4, 1, false, 'Saw', 500);
