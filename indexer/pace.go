package indexer

import (
	"context"
	"time"
)

// paced returns what background work calls between its steps. It rests for so long that the work takes at most a quarter
// of one core, and in spells so short that the writer and the readers hardly notice.
func paced(ctx context.Context) (proceed func() error) {
	const longestSpell, restFactor = time.Millisecond, 3
	since := time.Now()
	return func() error {
		if spell := time.Since(since); spell >= longestSpell {
			select {
			case <-time.After(restFactor * spell):
			case <-ctx.Done():
			}
			since = time.Now()
		}
		return ctx.Err()
	}
}
