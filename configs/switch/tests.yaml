policy: policy.yaml
fixtures: [schema.sql]
steps:
  - name: on
    expect: [{user: boris, table: notes, keys: [2]}]
  - name: off
    sql: UPDATE constants SET use_rls = false
    expect: [{user: boris, table: notes, keys: [1, 2, 3]}]
  - name: unset
    sql: DELETE FROM constants
    expect: [{user: boris, table: notes, error: UseRLS}]
