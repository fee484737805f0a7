package remote

import (
	"context"
	"crypto/rand"
	"iter"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/wire"
)

// Follow gives the Conn a feed of its own, with the changes to the sets that it fetches from then on. Call it before
// any question. renewals says which shards' feeds are in use, and for each the users whose sets are no longer held.
func (c *Conn) Follow(handle func(shard string, batch *wire.Batch), renewals func() map[string][]string) error {
	c.feed = rand.Text()
	if _, err := c.subscribe(wire.OwnFeed(c.caller, c.feed, "*"), handle); err != nil {
		return err
	}
	c.running.Go(func() {
		ticker := time.NewTicker(wire.Heartbeat)
		defer ticker.Stop()
		for {
			select {
			case <-c.closed:
				return
			case <-ticker.C:
				for shard, unwanted := range renewals() {
					c.renew(shard, unwanted)
				}
			}
		}
	})
	return nil
}

// renew is also how a reader learns of a new leader, which answers a feed that it does not know with a new generation.
func (c *Conn) renew(shard string, unwanted []string) {
	if body, err := (wire.Request{Feed: c.feed, Unwanted: unwanted}).Encode(); err == nil {
		_ = c.send(wire.Renew, c.subjects.Request(c.caller, shard, wire.Renew), c.inbox+"-", body) // the next is due soon
	}
}

// subscribe calls handle, on one goroutine, with each batch that a shard's current leader publishes. Batches can be
// lost, which shows as a gap in the chain. All that is published after a later question's answer is covered.
func (c *Conn) subscribe(subject string, handle func(shard string, batch *wire.Batch)) (stop func(), _ error) {
	var joiner wire.Joiner
	return c.link.Subscribe(subject, func(message *nats.Msg) {
		whole, _ := joiner.Add(message.Data)
		if whole == nil {
			return
		}
		shard := wire.LastToken(message.Subject)
		if batch, err := wire.DecodeBatch(whole); err == nil && c.admit(shard, batch.Epoch, 0) {
			handle(shard, batch)
			c.admit(shard, batch.Epoch, batch.Stamp.Position)
		}
	})
}

// Updates yields every user's changes on every shard until ctx ends. Within an update they apply in order.
// An update with ResetAll stands for changes that were missed, or for a new generation. It yields an error,
// and goes on, when the feed falls silent or a shard stops answering.
func (c *Conn) Updates(ctx context.Context) iter.Seq2[access.Delta, error] {
	type delivery struct {
		shard string
		batch *wire.Batch
	}
	return func(yield func(access.Delta, error) bool) {
		deliveries := make(chan delivery, 1024)
		stop, err := c.subscribe(c.subjects.Feed("*"), func(shard string, batch *wire.Batch) {
			select {
			case deliveries <- delivery{shard, batch}:
			default: // the consumer is slow, and will see the gap
			}
		})
		if err != nil {
			yield(access.Delta{}, err)
			return
		}
		defer stop()
		heads := map[string]access.Stamp{}
		quiet := time.NewTimer(2 * silence)
		defer quiet.Stop()
		for more := true; more; {
			select {
			case next := <-deliveries:
				head, known := heads[next.shard]
				heads[next.shard] = next.batch.Stamp
				update, err := next.batch.Update()
				update.ResetAll = update.ResetAll || known && (head.Generation != update.Stamp.Generation || head.Sequence < next.batch.Previous)
				if next.batch.Stamp.Generation == "" && (!known || head.Generation != "") {
					more = yield(access.Delta{}, access.Errorf(access.Unavailable, "shard %s does not answer now: see `allowset status`", next.shard))
				} else if err != nil || update.ResetAll || len(update.Changes)+len(update.Reset) > 0 {
					more = yield(update, err)
				}
				quiet.Reset(2 * silence)
			case <-quiet.C:
				more = yield(access.Delta{}, errSilent)
			case <-ctx.Done():
				return
			case <-c.closed:
				return
			}
		}
	}
}
