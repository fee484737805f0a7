users: {table: users, roles: [Staff]}

objects:
  Catalog.Counterparties: {table: counterparties, fields: {Ref: id}}
  Document.Invoice: {table: invoices, fields: {Ref: id}}
  Constant.MainCounterparty: {table: constants, fields: {Value: main_counterparty}}

templates:
  ByMainCounterparty: |
    T FROM #CurrentTable AS T INNER JOIN Constant.MainCounterparty AS Main ON T.#Parameter(1) = Main.Value

roles:
  Staff:
    tables:
      Catalog.Counterparties:
        read: '#ByMainCounterparty("Ref")'
      Document.Invoice:
        read: '#ByMainCounterparty("Counterparty")'
