users:
  table: users
  # A profile's roles replace the user's own. An additional right is a role too: the profile's setting wins where it has one.
  roles: |
    SELECT p.role FROM users AS u JOIN profile_roles AS p ON p.profile = u.profile WHERE u.id = &CurrentUser
    UNION SELECT r.role FROM user_roles AS r
      WHERE r.user_id = &CurrentUser AND NOT EXISTS (SELECT 1 FROM profile_roles AS p WHERE p.profile = r.user_id.profile)
    UNION SELECT p.name FROM users AS u JOIN profile_rights AS p ON p.profile = u.profile WHERE u.id = &CurrentUser AND p.allowed
    UNION SELECT r.name FROM user_rights AS r
      WHERE r.user_id = &CurrentUser AND r.allowed
        AND NOT EXISTS (SELECT 1 FROM profile_rights AS p WHERE p.profile = r.user_id.profile AND p.name = r.name)

objects:
  Document.Invoice: {table: invoices, fields: {Ref: id}}
  Document.Invoice.Lines: {table: invoice_lines, fields: {Ref: invoice}}

templates:
  # The row is T, and one of the user's groups is Member.group_id.
  InSomeGroup(Conditions): |
    T WHERE EXISTS (SELECT 1 FROM group_members AS Member WHERE Member.user_id = &CurrentUser AND #Conditions)

  # The group's grants of a kind and an area that give the current right.
  Grants(Kind, Area): |
    SELECT G.value FROM access_grants AS G
    WHERE G.group_id IN (Member.group_id, 0) AND G.kind = "#Kind" AND G.area = "#Area"
      #If #CurrentAccessRightName <> "Read" #Then AND G.can_write #EndIf

  # The kind does not restrict the group, or the value is granted: itself, or through a folder above it.
  Has(Kind, Area, Value): |
    (NOT EXISTS (SELECT 1 FROM group_kinds AS K WHERE K.group_id = Member.group_id AND K.kind = "#Kind" AND K.kind.enabled)
     OR ISNULL(#Value, 0) IN (#Grants("#Kind", "#Area"))
     OR #Value IN HIERARCHY (#Grants("#Kind", "#Area") AND G.inherit))

  By(Kind, Area, Value): '#InSomeGroup("#Has(""#Kind"", ""#Area"", ""#Value"")")'

  Invoice: |
    #InSomeGroup("#Has(""organizations"", """", ""T.organization"")
      AND #Has(""counterparties"", ""data"", ""T.counterparty.access_group"")
      AND #Has(""projects"", """", ""T.project"")
      AND #Has(""divisions"", """", ""T.division"")
      AND NOT EXISTS (SELECT 1 FROM Document.Invoice.Lines AS Line
                      WHERE Line.Ref = T.Ref AND ISNULL(#Has(""warehouses"", """", ""Line.warehouse""), FALSE) = FALSE)")

  Payslip: |
    #InSomeGroup("#Has(""organizations"", """", ""T.organization"")
      AND #Has(""organization_divisions"", """", ""T.division"")
      AND #Has(""individuals"", ""data"", ""T.individual.access_group"")")

  Price: |
    #InSomeGroup("CASE WHEN T.is_ours THEN #Has(""item_prices"", ""company"", ""T.price_type"")
                       ELSE #Has(""item_prices"", ""counterparty"", ""T.price_type"") END")

roles:
  FullRights: {full: true, administration: true}

  MayPrintDrafts:
    tables:
      invoices: {other: [PrintDraft]}

  MasterData:
    tables:
      organizations: {insert: true, update: true}
      divisions: {insert: true, update: true}
      organization_divisions: {insert: true, update: true}
      warehouses: {insert: true, update: true}
      projects: {insert: true, update: true}

  Staff:
    tables:
      organizations:
        read: '#By("organizations", "", "T.id")'
      divisions:
        read: '#By("divisions", "", "T.id")'
      organization_divisions:
        read: '#By("organization_divisions", "", "T.id")'
      warehouses:
        read: '#By("warehouses", "", "T.id")'
      projects:
        read: '#By("projects", "", "T.id")'
      external_processors:
        read: '#By("external_processors", "", "T.id")'
      items:
        read: true
        insert: '#By("items", "", "T.parent_id")'
        update: '#By("items", "", "T.parent_id")'
      counterparties:
        read: '#By("counterparties", "list", "T.access_group")'
        insert: '#By("counterparties", "list", "T.access_group")'
        update: '#By("counterparties", "list", "T.access_group")'
      contacts:
        read: '#By("counterparties", "info", "T.counterparty.access_group")'
        insert: '#By("counterparties", "info", "T.counterparty.access_group")'
        update: '#By("counterparties", "info", "T.counterparty.access_group")'
      individuals:
        read: '#By("individuals", "list", "T.access_group")'
        insert: '#By("individuals", "list", "T.access_group")'
        update: '#By("individuals", "list", "T.access_group")'
      candidates:
        read: '#By("candidates", "", "T.access_group")'
        insert: '#By("candidates", "", "T.access_group")'
        update: '#By("candidates", "", "T.access_group")'
      specifications:
        read: '#By("specifications", "", "T.access_group")'
        insert: '#By("specifications", "", "T.access_group")'
        update: '#By("specifications", "", "T.access_group")'
      notes:
        read: '#By("notes", "", "T.kind")'
        insert: '#By("notes", "", "T.kind")'
        update: '#By("notes", "", "T.kind")'
      prices:
        read: '#Price()'
        insert: '#Price()'
        update: '#Price()'
      payslips:
        read: '#Payslip()'
        insert: '#Payslip()'
        update: '#Payslip()'
      Document.Invoice:
        read: '#Invoice()'
        insert: '#Invoice()'
        update: '#Invoice()'
