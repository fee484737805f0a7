policy: policy.yaml
fixtures: [schema.sql]
steps:
  - name: both grants must come from one group
    expect:
      - {user: anna, table: invoices, keys: [104, 106, 110, 112, 116, 118, 122, 124]}
      - {user: anna, table: invoices, right: update, keys: [116, 118, 122, 124]}
      - {user: clara, table: invoices, key: 101, allowed: false}
      - {user: anna, table: invoices, right: insert, row: '{"organization": 1, "warehouse": 13}', allowed: false}
      - {user: dmitri, table: counterparties, keys: [1, 2, 3, 4]}
  - name: a revoked warehouse
    sql: DELETE FROM warehouse_grants WHERE group_id = 1 AND warehouse = 12
    expect:
      - {user: anna, table: invoices, keys: [106, 112, 118, 124]}
