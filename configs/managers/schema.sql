CREATE TABLE users (id text PRIMARY KEY);
INSERT INTO users VALUES ('anna'), ('boris');

CREATE TABLE counterparties (id int PRIMARY KEY, name text NOT NULL);
CREATE TABLE invoices (id int PRIMARY KEY, counterparty int NOT NULL REFERENCES counterparties);
INSERT INTO counterparties VALUES (1, 'Birch Builders'), (2, 'Cedar Cafe'), (3, 'Maple Motors');
INSERT INTO invoices VALUES (101, 1), (102, 2), (103, 1), (104, 3);

CREATE TABLE managers (manager text REFERENCES users, counterparty int REFERENCES counterparties, PRIMARY KEY (manager, counterparty));
INSERT INTO managers VALUES ('anna', 1), ('anna', 2), ('boris', 2);
