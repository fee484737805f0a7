users: {table: users, roles: [Staff]}

objects:
  Catalog.Items: {table: items, fields: {Ref: id}}
  InformationRegister.Prices: {table: prices}

roles:
  Staff:
    tables:
      Catalog.Items:
        read: |
          I FROM Catalog.Items AS I
            INNER JOIN (SELECT P.Item AS Item, MAX(P.Period) AS Period FROM InformationRegister.Prices AS P GROUP BY P.Item) AS Latest
              ON Latest.Item = I.Ref
            INNER JOIN InformationRegister.Prices AS Prices ON Prices.Item = Latest.Item AND Prices.Period = Latest.Period
          WHERE Prices.Price > 100
