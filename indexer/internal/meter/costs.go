package meter

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/allowset/allowset/internal/core/access"
)

const (
	listedCosts = 8
	// changeMemory is how long a dear change stays listed, so that one migration does not hide all later ones.
	changeMemory = time.Hour
)

// Costs keeps the dearest rules and changes. It is safe for concurrent use, and the zero value is ready.
type Costs struct {
	mu    sync.Mutex
	rules map[rule]access.RuleCost
	// changes is dearest first.
	changes []access.ChangeCost
}

type rule struct {
	table string
	right access.Right
}

// MadeSet records the time that one user's set took.
func (c *Costs) MadeSet(table string, right access.Right, user string, took time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.rules == nil {
		c.rules = map[rule]access.RuleCost{}
	}
	cost := c.rules[rule{table, right}]
	cost.Table, cost.Right, cost.Sets, cost.Seconds = table, right, cost.Sets+1, cost.Seconds+took.Seconds()
	if took.Seconds() >= cost.SlowestSeconds {
		cost.SlowestUser, cost.SlowestSeconds = user, took.Seconds()
	}
	c.rules[rule{table, right}] = cost
}

// Applied records the time that a batch took. It calls describe only for a batch that is dear enough to list.
func (c *Costs) Applied(took time.Duration, describe func() access.ChangeCost) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.forgetOld()
	place := 0
	for place < len(c.changes) && c.changes[place].Seconds >= took.Seconds() {
		place++
	}
	if place < listedCosts {
		cost := describe()
		cost.Applied, cost.Seconds = time.Now(), took.Seconds()
		c.changes = slices.Insert(c.changes[:min(len(c.changes), listedCosts-1)], place, cost)
	}
}

func (c *Costs) forgetOld() {
	now := time.Now()
	c.changes = slices.DeleteFunc(c.changes, func(cost access.ChangeCost) bool { return now.Sub(cost.Applied) > changeMemory })
}

// Read returns the dearest of each kind.
func (c *Costs) Read() access.Costs {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.forgetOld()
	rules := make([]access.RuleCost, 0, len(c.rules))
	for _, cost := range c.rules {
		rules = append(rules, cost)
	}
	slices.SortFunc(rules, func(a, b access.RuleCost) int { return cmp.Compare(b.Seconds, a.Seconds) })
	return access.Costs{Rules: rules[:min(len(rules), listedCosts)], Changes: append([]access.ChangeCost{}, c.changes...)}
}
