package httpapi

import (
	"context"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/query"
)

const (
	// maxStreams bounds the sets that streams pin in the client's cache.
	maxStreams = 1024
	// heartbeat is how often a stream says that its set is still right.
	heartbeat = time.Second
	// refetchPatience is how long a stream waits for a set that it has lost.
	refetchPatience = 2 * heartbeat
)

// changes streams a set and then its changes. An error before the stream starts is an ordinary response.
func (a *api) changes(w http.ResponseWriter, c *call) error {
	if !a.streams.TryAcquire(1) {
		return access.Errorf(access.Busy, "this worker has %d streams open, which is its limit: close one, or ask another worker", maxStreams)
	}
	defer a.streams.Release(1)
	client, err := a.client()
	if err != nil {
		return err
	}
	// Positions never go back, so this one call makes the whole stream as recent as it was asked to be.
	ctx, cancel := c.waiting()
	defer cancel()
	if _, err := client.Set(ctx, c.target); err != nil {
		return err
	}
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Accel-Buffering", "no") // or nginx holds revocations back
	err = c.follow(c.inMode(), w, client)
	if c.request.Context().Err() != nil {
		err = errStopping // or else the caller has gone, and reads nothing
	}
	_ = sendEvent(w, "error", failureOf(err))
	return nil
}

var errStopping = access.Errorf(access.Unavailable, "this worker is stopping: connect again")

// follow sends events for as long as it can, and returns why it cannot.
func (c *call) follow(ctx context.Context, w http.ResponseWriter, client *query.Client) error {
	var watching sync.WaitGroup
	defer watching.Wait()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	changes := make(chan query.Change)
	watching.Go(func() {
		defer stop(errStopping)
		for change, err := range client.Watch(ctx, c.target) {
			if err != nil {
				stop(err)
				return
			}
			select {
			case changes <- change:
			case <-ctx.Done():
			}
		}
	})

	var beats <-chan time.Time // nil until the set is out
	for {
		var err error
		select {
		case change := <-changes:
			head := summarize(change.Allowed, change.Allowed.Position())
			if beats == nil {
				beats, err = time.Tick(heartbeat), sendEvent(w, "set", head, c.list("keys", change.Allowed.All()))
			} else {
				err = sendEvent(w, "change", head, c.list("granted", change.Granted.All()), c.list("revoked", change.Revoked.All()))
			}
		case <-beats:
			if err = vouch(ctx, client, c.target); err == nil {
				err = sendEvent(w, "alive", struct{}{})
			}
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		if err != nil {
			stop(err)
			return context.Cause(ctx)
		}
	}
}

// vouch fails unless the set is within the staleness bound. Watch is silent while it tries for a set that is not.
func vouch(ctx context.Context, client *query.Client, target query.Target) error {
	ctx, cancel := context.WithTimeout(ctx, refetchPatience)
	defer cancel()
	_, err := client.Set(ctx, target)
	return err
}

func sendEvent[Head any](w http.ResponseWriter, name string, head Head, lists ...keyList) error {
	out := impatient{w}
	if _, err := io.WriteString(out, "event: "+name+"\ndata: "); err != nil {
		return err
	}
	if err := writeObject(out, head, lists...); err != nil {
		return err
	}
	if _, err := io.WriteString(out, "\n"); err != nil {
		return err
	}
	return http.NewResponseController(w).Flush()
}
