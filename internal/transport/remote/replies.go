package remote

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/wire"
)

// replySet tracks who has replied to a request, and who else the replies say there is.
type replySet struct {
	finished []*wire.Reply
	shards   []string
	// peers are the standbys, and the workers that are at work on the request.
	peers []wire.Peer
}

func (r *replySet) add(reply *wire.Reply) {
	r.shards = include(include(r.shards, reply.Shard), reply.Shards...)
	r.peers = include(r.peers, reply.Standbys...)
	if reply.Working {
		r.peers = include(r.peers, reply.Peer)
	} else {
		r.finished = append(r.finished, reply)
	}
}

func include[T comparable](list []T, more ...T) []T {
	for _, item := range more {
		if !slices.Contains(list, item) {
			list = append(list, item)
		}
	}
	return list
}

// from returns the reply of a shard's leader, or else of a standby, or else nil.
func (r *replySet) from(shard string) (found *wire.Reply) {
	for _, reply := range r.finished {
		if reply.Shard == shard && (found == nil || reply.Epoch > found.Epoch) {
			found = reply
		}
	}
	return found
}

func (r *replySet) allShardsHeard() bool {
	return !slices.ContainsFunc(r.shards, func(shard string) bool { return r.from(shard) == nil })
}

func (r *replySet) allLeadersHeard() bool {
	return !slices.ContainsFunc(r.shards, func(shard string) bool {
		reply := r.from(shard)
		return reply == nil || reply.Epoch == 0 && !reply.Vacant
	})
}

func (r *replySet) allPeersHeard() bool {
	return !slices.ContainsFunc(r.peers, func(peer wire.Peer) bool { return !r.heard(peer) })
}

func (r *replySet) heard(peer wire.Peer) bool {
	return slices.ContainsFunc(r.finished, func(reply *wire.Reply) bool { return reply.Peer == peer })
}

// leaderless returns an error that names a shard whose leader has not replied, or nil.
func (r *replySet) leaderless() error {
	for _, shard := range r.shards {
		reply := r.from(shard)
		switch {
		case reply != nil && reply.Epoch != 0:
		case reply != nil && reply.Error != nil:
			return retryableError{reply.Error}
		case reply != nil || slices.ContainsFunc(r.peers, func(peer wire.Peer) bool { return peer.Shard == shard }):
			return retryableError{access.Errorf(access.Unavailable, "shard %s has no leader yet: see `allowset status`", shard)}
		default:
			return access.Errorf(access.Unavailable, "shard %s is down: start its worker", shard)
		}
	}
	return nil
}

// gather sends a request to every worker, and returns their replies by shard, leaders first. With standbys it waits for those too.
func (c *Conn) gather(ctx context.Context, op wire.Op, request wire.Request, standbys bool, working func(*wire.Reply)) (*replySet, error) {
	replies := &replySet{}
	err := c.exchange(ctx, wire.AllShards, op, request, func(reply *wire.Reply) bool {
		if replies.add(reply); reply.Working && working != nil {
			working(reply)
		}
		return replies.allLeadersHeard() && (!standbys || replies.allPeersHeard())
	})
	if err != nil && (!errors.Is(err, errSilent) || len(replies.finished) == 0) {
		return nil, err
	}
	slices.Sort(replies.shards)
	slices.SortFunc(replies.finished, func(a, b *wire.Reply) int {
		return cmp.Or(cmp.Compare(a.Shard, b.Shard), cmp.Compare(b.Epoch, a.Epoch), cmp.Compare(a.Slot, b.Slot))
	})
	return replies, nil
}

// leaders returns the reply of each shard's leader, or an error unless all have one.
func (c *Conn) leaders(ctx context.Context, op wire.Op, request wire.Request) ([]*wire.Reply, error) {
	replies, err := c.gather(ctx, op, request, false, nil)
	if err != nil {
		return nil, err
	}
	leaders := make([]*wire.Reply, len(replies.shards))
	for i, shard := range replies.shards {
		leaders[i] = replies.from(shard)
	}
	return leaders, replies.leaderless()
}

// fromLeaders returns one result for each shard, or an error unless all have one.
func fromLeaders[T any](ctx context.Context, c *Conn, op wire.Op, request wire.Request) ([]T, error) {
	replies, err := c.leaders(ctx, op, request)
	if err != nil {
		return nil, err
	}
	results := make([]T, len(replies))
	for i, reply := range replies {
		if results[i], err = result[T](reply); err != nil {
			return nil, err
		}
	}
	return results, nil
}

func result[T any](reply *wire.Reply) (value T, err error) {
	if reply.Error != nil {
		return value, reply.Error
	}
	if err := json.Unmarshal(reply.Result, &value); err != nil {
		return value, fmt.Errorf("malformed result from the worker: %w", err)
	}
	return value, nil
}
