policy: policy.yaml
fixtures: [schema.sql]
steps:
  - name: an earlier price does not count, and no price is no access
    expect: [{user: anna, table: items, keys: [2]}]
  - name: new prices
    sql: INSERT INTO prices VALUES (1, '2025-03-01', 101), (2, '2025-03-01', 99)
    expect: [{user: anna, table: items, keys: [1]}]
