policy: policy.yaml
fixtures: [schema.sql]
steps:
  - name: the folder and the dear item
    expect: [{user: anna, table: Catalog.Items, keys: [1, 3]}]
  - name: a price goes up
    sql: UPDATE items SET price = 500.01 WHERE id = 4
    expect: [{user: anna, table: Catalog.Items, keys: [1, 3, 4]}]
