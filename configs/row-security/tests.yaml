policy: policy.yaml
fixtures: [schema.sql]
steps:
  - name: public projects and one's own
    expect:
      - {user: anna, table: projects, keys: [1, 2]}
      - {user: boris, table: tasks, keys: [101, 104]}
      - {user: boris, table: tasks, right: insert, row: '{"id": 105, "project": 1}', allowed: false}
  - name: a member is added
    sql: INSERT INTO members VALUES (2, 'boris', NULL)
    expect:
      - {user: boris, table: tasks, keys: [101, 102, 103, 104]}
      - {user: boris, table: tasks, right: insert, row: '{"id": 105, "project": 2}', allowed: true}
