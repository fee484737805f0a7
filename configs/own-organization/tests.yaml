policy: policy.yaml
fixtures: [schema.sql]
steps:
  - name: by field
    expect:
      - {user: anna, table: counterparties, keys: [1, 2]}
      - {user: anna, table: counterparties, fields: [Ref, Parent, Code], keys: [1, 2, 3]}
      - {user: anna, table: counterparties, fields: [Code, name], keys: [1, 2]}
      - {user: anna, table: counterparties, right: update, key: 2, row: '{"organization": 2}', allowed: false}
  - name: a user moves
    sql: UPDATE users SET organization = 2 WHERE id = 'anna'
    expect: [{user: anna, table: counterparties, keys: [1, 3]}]
