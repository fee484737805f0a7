policy: policy.yaml
fixtures: [schema.sql]
steps:
  - name: the named counterparty
    expect:
      - {user: anna, table: counterparties, keys: [1]}
      - {user: anna, table: invoices, keys: [101, 103]}
  - name: another is named
    sql: UPDATE constants SET main_counterparty = 2
    expect:
      - {user: anna, table: counterparties, keys: [2]}
      - {user: anna, table: invoices, keys: [102]}
