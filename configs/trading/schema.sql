CREATE TABLE users (id text PRIMARY KEY, role text NOT NULL);
CREATE TABLE groups (id int PRIMARY KEY, name text NOT NULL);
CREATE TABLE memberships (user_id text REFERENCES users, group_id int REFERENCES groups, PRIMARY KEY (user_id, group_id));
CREATE TABLE organizations (id int PRIMARY KEY, name text NOT NULL);
CREATE TABLE warehouses (id int PRIMARY KEY, name text NOT NULL);
CREATE TABLE organization_grants (group_id int REFERENCES groups, organization int REFERENCES organizations, PRIMARY KEY (group_id, organization));
CREATE TABLE warehouse_grants (group_id int REFERENCES groups, warehouse int REFERENCES warehouses, PRIMARY KEY (group_id, warehouse));
CREATE TABLE counterparties (id int PRIMARY KEY, name text NOT NULL, manager text REFERENCES users);
CREATE TABLE invoices (
    id int PRIMARY KEY,
    organization int NOT NULL REFERENCES organizations,
    warehouse int NOT NULL REFERENCES warehouses,
    counterparty int NOT NULL REFERENCES counterparties,
    amount numeric(12, 2) NOT NULL,
    posted boolean NOT NULL
);

INSERT INTO users VALUES ('anna', 'Manager'), ('boris', 'Manager'), ('clara', 'Manager'), ('dmitri', 'Director');
INSERT INTO groups VALUES (1, 'Wholesale'), (2, 'Retail');
INSERT INTO memberships VALUES ('anna', 1), ('boris', 2), ('clara', 1), ('clara', 2);
INSERT INTO organizations VALUES (1, 'Trading House'), (2, 'Corner Shops');
INSERT INTO warehouses VALUES (11, 'Central'), (12, 'Harbour'), (13, 'Airport');
INSERT INTO organization_grants VALUES (1, 1), (2, 2);
INSERT INTO warehouse_grants VALUES (1, 11), (1, 12), (2, 11), (2, 13);
INSERT INTO counterparties VALUES (1, 'Birch Builders', 'anna'), (2, 'Cedar Cafe', 'boris'), (3, 'Maple Motors', 'anna'), (4, 'Willow Works', 'clara');
INSERT INTO invoices
SELECT 100 + n, 1 + n % 2, 11 + n % 3, 1 + n % 4, 50 + n * 137 % 900, n <= 12 FROM generate_series(1, 24) AS n;
