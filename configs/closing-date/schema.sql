CREATE TABLE users (id text PRIMARY KEY);
INSERT INTO users VALUES ('anna'), ('boris');

CREATE TABLE closing_dates (user_id text PRIMARY KEY, closed_before date NOT NULL);
CREATE TABLE invoices (id int PRIMARY KEY, issued date NOT NULL);
INSERT INTO closing_dates VALUES ('', '2025-03-01'), ('boris', '2025-02-01');
INSERT INTO invoices VALUES (101, '2025-01-15'), (102, '2025-02-15'), (103, '2025-03-15');
