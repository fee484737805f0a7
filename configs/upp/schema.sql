CREATE TABLE profiles (id int PRIMARY KEY, name text NOT NULL);
CREATE TABLE users (id text PRIMARY KEY, profile int REFERENCES profiles);
CREATE TABLE profile_roles (profile int REFERENCES profiles, role text, PRIMARY KEY (profile, role));
CREATE TABLE user_roles (user_id text REFERENCES users, role text, PRIMARY KEY (user_id, role));
CREATE TABLE profile_rights (profile int REFERENCES profiles, name text, allowed boolean NOT NULL, PRIMARY KEY (profile, name));
CREATE TABLE user_rights (user_id text REFERENCES users, name text, allowed boolean NOT NULL, PRIMARY KEY (user_id, name));

CREATE TABLE user_groups (id int PRIMARY KEY, name text NOT NULL);
CREATE TABLE group_members (user_id text REFERENCES users, group_id int REFERENCES user_groups, PRIMARY KEY (user_id, group_id));
CREATE TABLE access_kinds (kind text PRIMARY KEY, enabled boolean NOT NULL);
CREATE TABLE group_kinds (group_id int REFERENCES user_groups, kind text REFERENCES access_kinds, PRIMARY KEY (group_id, kind));
CREATE TABLE access_grants (
    group_id int REFERENCES user_groups,
    kind text REFERENCES access_kinds,
    area text DEFAULT '',
    value int,
    can_write boolean NOT NULL DEFAULT false,
    inherit boolean NOT NULL DEFAULT false,
    PRIMARY KEY (group_id, kind, area, value)
);

CREATE TABLE access_groups (id int PRIMARY KEY, name text NOT NULL, parent_id int REFERENCES access_groups);
CREATE TABLE organizations (id int PRIMARY KEY, name text NOT NULL, parent_id int REFERENCES organizations);
CREATE TABLE projects (id int PRIMARY KEY, name text NOT NULL, parent_id int REFERENCES projects);
CREATE TABLE warehouses (id int PRIMARY KEY, name text NOT NULL, parent_id int REFERENCES warehouses);
CREATE TABLE note_kinds (id int PRIMARY KEY, name text NOT NULL, parent_id int REFERENCES note_kinds);
CREATE TABLE divisions (id int PRIMARY KEY, name text NOT NULL, parent_id int REFERENCES divisions);
CREATE TABLE organization_divisions (id int PRIMARY KEY, name text NOT NULL, parent_id int REFERENCES organization_divisions);
CREATE TABLE items (id int PRIMARY KEY, name text NOT NULL, parent_id int REFERENCES items);
CREATE TABLE price_types (id int PRIMARY KEY, name text NOT NULL, parent_id int REFERENCES price_types);
CREATE TABLE external_processors (id int PRIMARY KEY, name text NOT NULL, parent_id int REFERENCES external_processors);
CREATE TABLE counterparties (id int PRIMARY KEY, name text NOT NULL, access_group int REFERENCES access_groups);
CREATE TABLE individuals (id int PRIMARY KEY, name text NOT NULL, access_group int REFERENCES access_groups);
CREATE TABLE candidates (id int PRIMARY KEY, name text NOT NULL, access_group int REFERENCES access_groups);
CREATE TABLE specifications (id int PRIMARY KEY, name text NOT NULL, access_group int REFERENCES access_groups);

CREATE TABLE contacts (id int PRIMARY KEY, counterparty int NOT NULL REFERENCES counterparties);
CREATE TABLE notes (id int PRIMARY KEY, kind int REFERENCES note_kinds);
CREATE TABLE payslips (
    id int PRIMARY KEY,
    organization int REFERENCES organizations,
    division int REFERENCES organization_divisions,
    individual int REFERENCES individuals
);
CREATE TABLE prices (id int PRIMARY KEY, item int REFERENCES items, price_type int REFERENCES price_types, is_ours boolean NOT NULL);
CREATE TABLE invoices (
    id int PRIMARY KEY,
    organization int REFERENCES organizations,
    counterparty int REFERENCES counterparties,
    project int REFERENCES projects,
    division int REFERENCES divisions
);
CREATE TABLE invoice_lines (invoice int REFERENCES invoices, line int, warehouse int REFERENCES warehouses, PRIMARY KEY (invoice, line));

INSERT INTO access_kinds SELECT kind, true FROM unnest(ARRAY[
    'counterparties', 'organizations', 'individuals', 'projects', 'warehouses', 'candidates', 'notes',
    'divisions', 'organization_divisions', 'items', 'specifications', 'item_prices', 'external_processors']) AS kind;
INSERT INTO profiles VALUES (1, 'Sales');
INSERT INTO users VALUES ('anna', 1), ('boris', NULL), ('clara', 1), ('dmitri', NULL);
INSERT INTO profile_roles VALUES (1, 'Staff');
INSERT INTO user_roles VALUES ('anna', 'FullRights'), ('boris', 'Staff'), ('boris', 'MasterData'), ('dmitri', 'FullRights');
INSERT INTO profile_rights VALUES (1, 'MayPrintDrafts', false);
INSERT INTO user_rights VALUES ('anna', 'MayPrintDrafts', true), ('boris', 'MayPrintDrafts', true);
INSERT INTO user_groups VALUES (0, 'All users'), (1, 'Wholesale'), (2, 'Accounts');
INSERT INTO group_members VALUES ('anna', 1), ('boris', 2);
INSERT INTO group_kinds SELECT 1, kind FROM access_kinds UNION ALL VALUES (2, 'organizations');

-- Each of these has a folder 1 with an item 2 in it, and an item 3 beside them.
INSERT INTO access_groups VALUES (1, 'Open', NULL), (2, 'Regional', 1), (3, 'Confidential', NULL);
INSERT INTO organizations VALUES (1, 'Holding', NULL), (2, 'Trading House', 1), (3, 'Corner Shops', NULL);
INSERT INTO projects VALUES (1, 'Expansion', NULL), (2, 'North branch', 1), (3, 'Audit', NULL);
INSERT INTO warehouses VALUES (1, 'City', NULL), (2, 'Central', 1), (3, 'Harbour', NULL);
INSERT INTO note_kinds VALUES (1, 'Sales', NULL), (2, 'Calls', 1), (3, 'Personnel', NULL);
INSERT INTO divisions VALUES (1, 'Commerce', NULL), (2, 'Wholesale', 1), (3, 'Finance', NULL);
INSERT INTO organization_divisions VALUES (1, 'Head office', NULL), (2, 'Sales desk', 1), (3, 'Workshop', NULL);
INSERT INTO items VALUES (1, 'Tools', NULL), (2, 'Hammer', 1), (3, 'Paint', NULL);
INSERT INTO price_types VALUES (1, 'Selling', NULL), (2, 'Retail', 1), (3, 'Cost', NULL);
INSERT INTO external_processors VALUES (1, 'Reports', NULL), (2, 'Turnover', 1), (3, 'Bulk edit', NULL);
INSERT INTO counterparties VALUES (1, 'Birch Builders', 2), (2, 'Cedar Cafe', 3), (3, 'Walk-in', NULL);
INSERT INTO individuals VALUES (1, 'Storekeeper', 2), (2, 'Director', 3), (3, 'Courier', NULL);
INSERT INTO candidates VALUES (1, 'Driver', 2), (2, 'Treasurer', 3), (3, 'Intern', NULL);
INSERT INTO specifications VALUES (1, 'Shelf', 2), (2, 'Safe', 3), (3, 'Box', NULL);

INSERT INTO contacts VALUES (1, 1), (2, 2);
INSERT INTO notes VALUES (1, 2), (2, 3);
INSERT INTO payslips VALUES (1, 2, 2, 1), (2, 2, 3, 1), (3, 2, 2, 2);
INSERT INTO prices VALUES (1, 2, 2, true), (2, 2, 3, true), (3, 2, 2, false);
INSERT INTO invoices VALUES (101, 2, 1, 2, 2), (102, 2, 1, NULL, 2), (103, 2, 1, 2, 2), (104, 3, 1, 2, 2), (105, 2, 2, 2, 2);
INSERT INTO invoice_lines VALUES (101, 1, 2), (102, 1, 2), (103, 1, 2), (103, 2, 3), (104, 1, 2), (105, 1, 2);

-- Wholesale has folder 1 of every kind, with all that is under it.
INSERT INTO access_grants SELECT 1, kind, '', 1, true, true FROM access_kinds WHERE kind NOT IN ('counterparties', 'individuals', 'item_prices');
INSERT INTO access_grants VALUES
    (1, 'counterparties', 'list', 1, false, true), (1, 'counterparties', 'data', 1, true, true), (1, 'counterparties', 'list', 3, false, false),
    (1, 'counterparties', 'info', 3, false, false),
    (1, 'individuals', 'list', 1, false, true), (1, 'individuals', 'data', 2, false, false),
    (1, 'item_prices', 'company', 1, false, true),
    (2, 'organizations', '', 3, false, false);
