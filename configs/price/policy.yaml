users: {table: users, roles: [Staff]}

objects:
  Catalog.Items:
    table: items
    fields: {Ref: id, Parent: parent_id, IsFolder: is_folder}

roles:
  Staff:
    tables:
      Catalog.Items:
        read: WHERE Price > 500 OR IsFolder
