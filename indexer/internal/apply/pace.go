package apply

import "time"

// Each batch costs a catalog query and a NATS message, however small it is. So under steady writes the loop leaves a gap
// between the starts of batches, and many transactions share those costs. A lone transaction never waits.
const (
	shortestGap, longestGap = 4 * time.Millisecond, 200 * time.Millisecond
	// gapFactor is the gap as a multiple of the query's time. That time follows the number of tables, and with
	// hundreds of them a fixed gap would keep one of PostgreSQL's cores full.
	gapFactor = 4
)

// pacer works the gap out from the last batches. The zero value has seen none.
type pacer struct {
	began time.Time
	// queries has the times of the last two catalog queries. The shorter counts, since one may have waited for a migration.
	queries [2]time.Duration
}

// note records when a batch began, and how long its catalog query took.
func (p *pacer) note(began time.Time, query time.Duration) {
	*p = pacer{began, [2]time.Duration{p.queries[1], query}}
}

// next is when the next batch may begin.
func (p *pacer) next() time.Time {
	gap := gapFactor * min(p.queries[0], p.queries[1])
	return p.began.Add(min(max(shortestGap, gap), longestGap))
}
