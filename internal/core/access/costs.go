package access

import (
	"time"

	"github.com/allowset/allowset/internal/core/wal"
)

// Costs says where a worker's time goes. Each list has only its dearest few, dearest first.
type Costs struct {
	Rules   []RuleCost   `json:"rules"`
	Changes []ChangeCost `json:"changes"`
}

// RuleCost is the time spent since the start on making users' sets for one right on one table.
type RuleCost struct {
	Table   string  `json:"table"`
	Right   Right   `json:"right"`
	Sets    int64   `json:"sets"`
	Seconds float64 `json:"seconds"`
	// SlowestUser is whose set took longest, and SlowestSeconds how long.
	SlowestUser    string  `json:"slowest_user"`
	SlowestSeconds float64 `json:"slowest_seconds"`
}

// ChangeCost is the time that it took to apply one batch of transactions, within the last hour.
type ChangeCost struct {
	Applied      time.Time    `json:"applied"`
	Seconds      float64      `json:"seconds"`
	Position     wal.Position `json:"position"`
	Transactions int          `json:"transactions"`
	// Rows counts the changed rows of each table.
	Rows map[string]int `json:"rows"`
}
