policy: policy.yaml
fixtures: [schema.sql]
steps:
  - name: a user's own date wins
    expect:
      - {user: anna, table: invoices, right: update, keys: [103]}
      - {user: boris, table: invoices, right: update, keys: [102, 103]}
      - {user: anna, table: invoices, right: update, key: 103, row: '{"issued": "2025-02-20"}', allowed: false}
      - {user: anna, table: invoices, right: update, key: 102, row: '{"issued": "2025-03-20"}', allowed: false}
      - {user: boris, table: invoices, right: update, key: 103, row: '{"issued": "2025-02-20"}', allowed: true}
  - name: with no date nothing is closed
    sql: DELETE FROM closing_dates
    expect: [{user: anna, table: invoices, right: delete, keys: [101, 102, 103]}]
