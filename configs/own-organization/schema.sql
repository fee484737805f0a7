CREATE TABLE organizations (id int PRIMARY KEY, name text NOT NULL);
CREATE TABLE users (id text PRIMARY KEY, organization int NOT NULL REFERENCES organizations);
CREATE TABLE counterparties (
    id int PRIMARY KEY,
    parent_id int REFERENCES counterparties,
    is_folder boolean NOT NULL,
    code text NOT NULL,
    name text NOT NULL,
    organization int REFERENCES organizations
);
INSERT INTO organizations VALUES (1, 'Trading House'), (2, 'Corner Shops');
INSERT INTO users VALUES ('anna', 1), ('boris', 2);
INSERT INTO counterparties VALUES
    (1, NULL, true, '001', 'Customers', NULL), (2, 1, false, '002', 'Birch Builders', 1), (3, 1, false, '003', 'Cedar Cafe', 2);
