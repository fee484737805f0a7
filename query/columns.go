package query

// KeyColumn is one column of a table's primary key.
type KeyColumn struct {
	// Name is not quoted.
	Name string
	// Type is spelled for a cast, without its modifier. For a domain it is the base type.
	Type string
}

// KeyColumns describes the primary key whose values the set holds.
func (s *Set) KeyColumns() []KeyColumn {
	columns := make([]KeyColumn, len(s.table.KeyColumns))
	for i, name := range s.table.KeyColumns {
		columns[i] = KeyColumn{Name: name, Type: s.table.KeyTypes[i]}
	}
	return columns
}
