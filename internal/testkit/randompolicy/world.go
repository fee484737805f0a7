// Package randompolicy makes seeded schemas, policies and transactions for tests.
//
// It writes each restriction twice, in the policy language and in SQL, and imports nothing of
// the evaluator. PostgreSQL's answer to that SQL is thus independent of everything under test.
// Values come from tiny domains, so that conditions are often true and often false.
package randompolicy

import (
	"cmp"
	"math/rand/v2"
)

// Options size a World.
type Options struct {
	// Users and Rows bound the users and the documents; other tables follow. Zero means 5 and 14.
	Users, Rows int
	// Depth bounds the nesting of subqueries. Zero means 2.
	Depth int
	// Fallible lets restrictions divide by zero. Whether PostgreSQL then fails depends
	// on its plan, so Allowed is of no use with it.
	Fallible bool
	// Definitions adds views and functions to the schema, and lets restrictions use them and the clock.
	// PostgreSQL then refuses to alter the columns that the views read.
	Definitions bool
}

// World is one schema. Its methods draw on one random sequence, so it is for one goroutine.
type World struct {
	dice
	options Options
	kinds   kinds
	tables  []*table
}

// New returns the same World for the same seed and options.
func New(seed uint64, options Options) *World {
	options.Users, options.Rows, options.Depth = cmp.Or(options.Users, 5), cmp.Or(options.Rows, 14), cmp.Or(options.Depth, 2)
	w := &World{dice: dice{rand.New(rand.NewPCG(seed, 0))}, options: options}
	w.kinds = newKinds(w.dice, options)
	w.tables = newTables(w.kinds, options)
	return w
}

// Fork returns the same schema with a random sequence of its own, for another goroutine.
func (w *World) Fork() *World {
	fork := *w
	fork.dice = dice{rand.New(rand.NewPCG(w.Uint64(), 1))}
	return &fork
}

type dice struct{ *rand.Rand }

func (d dice) chance(percent int) bool { return d.IntN(100) < percent }

func pick[T any](d dice, items ...T) T { return items[d.IntN(len(items))] }

// weighted returns an index, with odds in proportion to its weight.
func (d dice) weighted(weights ...int) int {
	total := 0
	for _, weight := range weights {
		total += weight
	}
	roll := d.IntN(total)
	for i, weight := range weights {
		if roll -= weight; roll < 0 {
			return i
		}
	}
	panic("unreachable")
}
