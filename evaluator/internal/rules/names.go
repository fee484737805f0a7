package rules

import "github.com/allowset/allowset/evaluator/internal/bind"

// Names returns what knows the policy's names for tables, columns and values.
func (r *Rules) Names() *bind.Model { return r.model }
