users: {table: users, roles: [Staff]}
roles:
  Staff:
    tables:
      invoices:
        read: i FROM invoices AS i JOIN personal_grants AS g ON g.counterparty = i.counterparty AND g.user_id = &CurrentUser
