users: {table: users, roles: [Staff]}

parameters:
  Organization: SELECT u.organization FROM users AS u WHERE u.id = &CurrentUser

objects:
  Catalog.Counterparties:
    table: counterparties
    fields: {Ref: id, Parent: parent_id, IsFolder: is_folder}

templates:
  Own: "WHERE Organization = &Organization #Parameter(1)"

roles:
  Staff:
    tables:
      Catalog.Counterparties:
        read:
          - {fields: [Ref, Parent, Code], where: true}
          - where: '#Own("OR IsFolder")'
        insert: '#Own("")'
        update: '#Own("")'
