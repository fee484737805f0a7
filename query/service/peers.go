package service

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/internal/transport/wire"
)

// standbyMemory is how long a standby counts as there after it last said so.
const standbyMemory = 2 * time.Second

// standbys are the workers, of any shard, that say they are waiting for a lease.
type standbys struct {
	mu    sync.Mutex
	heard map[wire.Peer]announcement
}

type announcement struct {
	at time.Time
	// known is the last lease that the worker knew of, if any.
	known *lease
}

func (s *standbys) hear(message *nats.Msg) {
	heard := announcement{at: time.Now()}
	if json.Unmarshal([]byte(message.Header.Get(leaseHeader)), &heard.known) != nil {
		heard.known = nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.heard[wire.Peer{Shard: wire.LastToken(message.Subject), Slot: string(message.Data)}] = heard
}

func (s *standbys) present() map[wire.Peer]announcement {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.heard, func(_ wire.Peer, heard announcement) bool { return time.Since(heard.at) > standbyMemory })
	return maps.Clone(s.heard)
}

// of returns the slots of a shard's standbys, each with the last lease that it knew of, or nil.
func (s *standbys) of(shard string) (known map[string]*lease) {
	for peer, heard := range s.present() {
		if peer.Shard != shard {
			continue
		}
		if known == nil {
			known = map[string]*lease{}
		}
		known[peer.Slot] = heard.known
	}
	return known
}

// listPeers tells the caller who else should reply. A worker that indexes every table depends on no other shard.
func (s *service) listPeers(ctx context.Context, reply *wire.Reply) {
	if s.self.Shard != wire.OnlyShard {
		s.stream.refreshShards(ctx)
	}
	reply.Shards, reply.Standbys = s.knownShards(), slices.Collect(maps.Keys(s.standbys.present()))
}

func (s *service) knownShards() []string {
	if s.self.Shard == wire.OnlyShard {
		return nil
	}
	return s.stream.shards()
}
