policy: policy.yaml
fixtures: [schema.sql]
steps:
  - name: every kind, down its folders
    expect:
      - {user: anna, table: organizations, keys: [1, 2]}
      - {user: anna, table: divisions, keys: [1, 2]}
      - {user: anna, table: organization_divisions, keys: [1, 2]}
      - {user: anna, table: warehouses, keys: [1, 2]}
      - {user: anna, table: projects, keys: [1, 2]}
      - {user: anna, table: external_processors, keys: [1, 2]}
      - {user: anna, table: counterparties, keys: [1, 2]}
      - {user: anna, table: individuals, keys: [1]}
      - {user: anna, table: candidates, keys: [1]}
      - {user: anna, table: specifications, keys: [1]}
      - {user: anna, table: notes, keys: [1]}
      - {user: anna, table: prices, keys: [1]}
      - {user: anna, table: payslips, keys: [1]}
      - {user: anna, table: contacts, keys: [2]}
      - {user: anna, table: items, keys: [1, 2, 3]}
      - {user: anna, table: invoices, keys: [101]}
  - name: reading and writing
    expect:
      - {user: anna, table: counterparties, right: update, keys: []}
      - {user: anna, table: items, right: update, keys: [2]}
      - {user: anna, table: organizations, right: update, keys: []}
      - {user: boris, table: organizations, right: update, keys: [1, 2, 3]}
      - {user: boris, table: invoices, keys: [104]}
      - {user: boris, table: invoices, right: update, keys: []}
      - {user: anna, table: invoices, right: update, key: 101, row: '{"Lines": [{"warehouse": 1}, {"warehouse": 2}]}', allowed: true}
      - {user: anna, table: invoices, right: update, key: 101, row: '{"Lines": [{"warehouse": 2}, {"warehouse": 3}]}', allowed: false}
      - {user: anna, table: invoices, right: update, key: 101, row: '{"Lines": [{"warehouse": null}]}', allowed: false}
  - name: profiles, and no group
    expect:
      - {user: anna, table: invoices, right: PrintDraft, allowed: false}
      - {user: boris, table: invoices, right: PrintDraft, allowed: true}
      - {user: clara, table: invoices, keys: []}
      - {user: dmitri, table: invoices, keys: [101, 102, 103, 104, 105]}
  - name: the empty project is granted to all users
    sql: INSERT INTO access_grants (group_id, kind, value) VALUES (0, 'projects', 0)
    expect: [{user: anna, table: invoices, keys: [101, 102]}]
  - name: warehouses are switched off
    sql: UPDATE access_kinds SET enabled = false WHERE kind = 'warehouses'
    expect: [{user: anna, table: invoices, keys: [101, 102, 103]}]
  - name: groups add up, and do not mix
    sql: INSERT INTO group_members VALUES ('anna', 2)
    expect: [{user: anna, table: invoices, keys: [101, 102, 103, 104]}]
