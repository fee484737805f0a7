package sqlgen

import (
	"testing"

	"github.com/allowset/allowset/evaluator/internal/golden"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// The SQL is for the user whose key is 7. The property tests run such SQL on PostgreSQL.
func TestGolden(t *testing.T) {
	golden.Run(t, func(c golden.Case) string {
		compiled, restriction, err := c.Restriction()
		if err != nil {
			return err.Error()
		}
		var term []*tree.Restriction
		if restriction != nil {
			term = append(term, restriction)
		}
		return Keys(compiled.Tables[0].Table, compiled.User, []value.Value{value.Int(7)}, [][]*tree.Restriction{term})
	})
}
