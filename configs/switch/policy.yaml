users: {table: users, roles: [Staff]}

parameters:
  UseRLS: SELECT c.use_rls FROM constants AS c

roles:
  Staff:
    tables:
      notes:
        read: |
          #If &UseRLS #Then
            WHERE author = &CurrentUser
          #EndIf
