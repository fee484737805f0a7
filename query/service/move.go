package service

import (
	"context"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/wire"
)

// movePatience bounds a move. It covers a roll call and a takeover.
const movePatience = 2 * (rollCall + takeoverAfter)

// origin returns the database that the worker answers from, or the zero value while its index is not ready.
func (s *service) origin() (origin cdc.Origin) {
	if snapshot, err := s.index.Snapshot(); err == nil {
		origin, _ = snapshot.Source()
	}
	return origin
}

// move lets the worker take the lease from any other database, if its own is the one named. It returns once a worker
// on that database leads. The permission ends with the request, so that it cannot undo a later failover.
func (l *leader) move(ctx context.Context, id string) (wire.Moved, error) {
	origin := l.origin()
	if id == "" || id != databaseID(origin) {
		return wire.Moved{Database: databaseID(origin)}, nil
	}
	l.countMove(origin, 1)
	defer l.countMove(origin, -1)
	ctx, cancel := context.WithTimeout(ctx, movePatience)
	defer cancel()
	for {
		against := l.objection()
		if l.leasedOrigin() == origin && (against.reason == "" || against.led) {
			l.logger.Warn("an admin moved the deployment to this worker's database", "database", id)
			return wire.Moved{Database: id, Done: true}, nil
		}
		select {
		case <-time.After(campaignInterval):
		case <-ctx.Done():
			return wire.Moved{}, access.Errorf(access.Unavailable, "it follows that database, and still cannot lead: %s", against.reason)
		}
	}
}

func (l *leader) countMove(to cdc.Origin, change int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.moves[to] += change
}

func (l *leader) leasedOrigin() cdc.Origin {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.leased
}
