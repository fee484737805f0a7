users: {table: users}
row_security:
  role: example_app
  settings:
    app.user_id: u.id
