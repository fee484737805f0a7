users: {table: users, roles: [Staff]}

objects:
  Catalog.Users: {table: users}

parameters:
  ClosedBefore: |
    ISNULL((SELECT TOP 1 D.closed_before FROM closing_dates AS D
            WHERE D.user_id IN (&CurrentUser, VALUE(Catalog.Users.EmptyRef))
            ORDER BY CASE WHEN D.user_id = &CurrentUser THEN 0 ELSE 1 END),
           DATETIME(1, 1, 1))

templates:
  Open: WHERE issued >= &ClosedBefore

roles:
  Staff:
    tables:
      invoices:
        read: true
        insert: '#Open()'
        update: '#Open()'
        delete: '#Open()'
