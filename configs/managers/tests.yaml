policy: policy.yaml
fixtures: [schema.sql]
steps:
  - name: each manager's own
    expect:
      - {user: anna, table: counterparties, keys: [1, 2]}
      - {user: boris, table: invoices, keys: [102]}
      - {user: boris, table: invoices, right: insert, row: '{"Контрагент": 3}', allowed: false}
  - name: a counterparty is assigned
    sql: INSERT INTO managers VALUES ('boris', 3)
    expect:
      - {user: boris, table: invoices, keys: [102, 104]}
      - {user: boris, table: invoices, right: insert, row: '{"Контрагент": 3}', allowed: true}
