CREATE TABLE users (id text PRIMARY KEY);
INSERT INTO users VALUES ('anna'), ('boris');

CREATE TABLE items (id int PRIMARY KEY, name text NOT NULL);
CREATE TABLE prices (item int REFERENCES items, period date, price numeric(12, 2) NOT NULL, PRIMARY KEY (item, period));
INSERT INTO items VALUES (1, 'Hammer'), (2, 'Drill'), (3, 'Saw');
INSERT INTO prices VALUES (1, '2025-01-01', 150), (1, '2025-02-01', 90), (2, '2025-01-01', 2400);
