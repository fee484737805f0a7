package indexer

import "github.com/allowset/allowset/internal/core/access"

// The parts of the answer to [Indexer.Costs].
type (
	// Costs lists the dearest Rules and Changes.
	Costs = access.Costs
	// RuleCost is the time spent on making users' sets for one right on one table.
	RuleCost = access.RuleCost
	// ChangeCost is the time that one batch of transactions took to apply.
	ChangeCost = access.ChangeCost
)

// Costs says where the worker's time goes.
func (ix *Indexer) Costs() Costs { return ix.meter.Costs.Read() }
