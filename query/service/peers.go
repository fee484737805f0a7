package service

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/internal/wire"
)

// standbyMemory is how long a standby counts as there after it last said so.
const standbyMemory = 2 * time.Second

// standbys are the workers, of any shard, that say they are waiting for a lease.
type standbys struct {
	mu    sync.Mutex
	heard map[wire.Peer]time.Time
}

func (s *standbys) hear(message *nats.Msg) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.heard[wire.Peer{Shard: wire.LastToken(message.Subject), Slot: string(message.Data)}] = time.Now()
}

func (s *standbys) list() []wire.Peer {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.heard, func(_ wire.Peer, heard time.Time) bool { return time.Since(heard) > standbyMemory })
	return slices.Collect(maps.Keys(s.heard))
}

// listPeers tells the caller who else should reply. A worker that indexes every table depends on no other shard.
func (s *service) listPeers(ctx context.Context, reply *wire.Reply) {
	if s.self.Shard != wire.OnlyShard {
		s.stream.refreshShards(ctx)
	}
	reply.Shards, reply.Standbys = s.knownShards(), s.standbys.list()
}

func (s *service) knownShards() []string {
	if s.self.Shard == wire.OnlyShard {
		return nil
	}
	return s.stream.shards()
}
