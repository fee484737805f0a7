package remote

import (
	"cmp"
	"context"
	"slices"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/transport/wire"
)

// Rights lists a user's roles, parameters and rights, on the tables of every shard. Shards stand at positions of
// their own, so they must agree on the user's roles, and the Answer is that of the one that is furthest behind.
func (c *Conn) Rights(ctx context.Context, wait Wait, user string) (access.Rights, Answer, error) {
	request := wire.Request{Target: access.Target{User: user}}
	first, answer, err := c.ask(ctx, wire.Rights, "", request, wait)
	if err != nil {
		return access.Rights{}, Answer{}, err
	}
	if first.Shard == wire.OnlyShard {
		rights, err := result[access.Rights](first)
		return rights, answer, err
	}
	request.Fresh, request.After, request.Seen, request.Feed = wait.Fresh, wait.After, c.floors(), c.feed
	sent := clock.Now()
	replies, err := c.leaders(ctx, wire.Rights, request)
	if err != nil {
		return access.Rights{}, Answer{}, err
	}
	return mergeRights(replies, sent)
}

func mergeRights(replies []*wire.Reply, sent clock.Instant) (rights access.Rights, oldest Answer, _ error) {
	for i, reply := range replies {
		share, err := result[access.Rights](reply)
		if err != nil {
			return access.Rights{}, Answer{}, err
		}
		answer := answerOf(reply, sent)
		if i == 0 {
			rights, oldest = share, answer
			continue
		}
		if !slices.Equal(share.Roles, rights.Roles) {
			return access.Rights{}, Answer{}, access.Errorf(access.Unavailable,
				"shards %s and %s give user %q different roles: ask again, and if that lasts, give them one policy", replies[0].Shard, reply.Shard, share.User)
		}
		rights.Tables = append(rights.Tables, share.Tables...)
		if answer.Stamp.Position < oldest.Stamp.Position {
			oldest.Shard, oldest.Stamp = answer.Shard, answer.Stamp
		}
		if answer.FreshAsOf.Before(oldest.FreshAsOf) {
			oldest.FreshAsOf = answer.FreshAsOf
		}
	}
	slices.SortStableFunc(rights.Tables, func(a, b access.TableRights) int { return cmp.Compare(a.Table, b.Table) })
	rights.Tables = slices.CompactFunc(rights.Tables, func(a, b access.TableRights) bool { return a.Table == b.Table })
	return rights, oldest, nil
}
