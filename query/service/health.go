package service

import (
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/transport/wire"
)

// leaderSilence is how long after it saw the lease renewed a worker still takes the leader to be answering.
// It is when readers give a request up.
const leaderSilence = 4 * wire.Heartbeat

// Health says whether readers can get answers from a worker's shard, as far as that depends on NATS and the lease.
type Health struct {
	Shard string
	// Connected says that the worker is connected to NATS, and is allowed to hear requests.
	Connected bool
	// Leading says that this worker holds the lease, and Served that it does, or another whose index is ready.
	Leading, Served bool
	// Refused says that this worker will not lead until an admin acts, because of its database or its policy.
	Refused bool
}

// Health reports without waiting.
func (s *Service) Health() Health {
	l := s.leader
	against := l.objection()
	leading := against.reason == ""
	connected := s.checkHearing() == nil && s.stream.conn().IsConnected()
	l.mu.Lock()
	defer l.mu.Unlock()
	return Health{
		Shard: s.self.Shard, Connected: connected, Refused: against.needsAdmin,
		Leading: leading, Served: connected && (leading || clock.Now().Before(l.servedUntil)),
	}
}
