package tree

// Outer lists the Column and Grouped nodes by which an expression depends on what is around it.
func Outer(e Expr) (reads []Expr) {
	sources, groups := map[*Source]bool{}, map[*Groups]bool{}
	var declare func(q *Query)
	declare = func(q *Query) {
		for _, block := range q.Blocks() {
			groups[block.Groups] = true
			for _, source := range Sources(block.From) {
				if sources[source] = true; source.Query != nil {
					declare(source.Query)
				}
			}
		}
	}
	Walk(e, func(e Expr) bool {
		if _, subquery := Operands(e); subquery != nil {
			declare(subquery)
		}
		column, isColumn := e.(*Column)
		grouped, isGrouped := e.(*Grouped)
		if isColumn && !sources[column.Source] || isGrouped && !groups[grouped.Groups] {
			reads = append(reads, e)
		}
		return true
	})
	return reads
}
