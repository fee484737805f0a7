package remote

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/wire"
)

// Worker is one worker's status, or stands for a shard that has none.
type Worker struct {
	Shard  string `json:"shard"`
	Slot   string `json:"slot,omitempty"`
	Leader bool   `json:"leader"`
	// Lease says why the worker does not lead.
	Lease string `json:"lease,omitempty"`
	// Database names the system, database and timeline that the worker answers from. Move takes such a name.
	Database string `json:"database,omitempty"`
	access.Status
}

// Status lists the workers by shard, each leader before its standbys. A shard that is down is listed as Stopped.
func (c *Conn) Status(ctx context.Context) ([]Worker, error) {
	replies, err := c.gather(ctx, wire.Status, wire.Request{}, true, nil)
	if err != nil {
		return nil, err
	}
	var workers []Worker
	for _, reply := range replies.finished {
		status, err := result[wire.WorkerStatus](reply)
		if err != nil {
			return nil, err
		}
		workers = append(workers, Worker{reply.Shard, reply.Slot, reply.Epoch != 0, status.Lease, status.Database, status.Status})
	}
	for _, shard := range replies.shards {
		if replies.from(shard) == nil {
			down := access.Status{State: access.Stopped, Reason: "no worker of this shard replies"}
			workers = append(workers, Worker{Shard: shard, Status: down})
		}
	}
	return workers, nil
}

// Ready returns nil when the workers answer for every table that can be indexed, and else an error that says why not.
// A table that has failed is not waited for, since only a person can mend it.
func Ready(workers []Worker) error {
	for _, worker := range workers {
		serves := func(other Worker) bool {
			return other.Shard == worker.Shard && other.Leader && other.State == access.Ready
		}
		building := slices.IndexFunc(worker.Tables, func(table access.TableStatus) bool { return table.State == access.Building })
		switch {
		case serves(worker) && building >= 0:
			return access.Errorf(access.Unavailable, "the table %s is building: %s", worker.Tables[building].Name, worker.Tables[building].Reason)
		case slices.ContainsFunc(workers, serves):
		case worker.State == access.Ready:
			return access.Errorf(access.Unavailable, "shard %s has no leader: %s", worker.Shard, worker.Lease)
		default:
			return access.Errorf(access.Unavailable, "shard %s is %s: %s", worker.Shard, worker.State, worker.Reason)
		}
	}
	return nil
}

// WaitReady waits for NATS and the workers, until they are Ready. With an error it returns their last status, if any.
func (c *Conn) WaitReady(ctx context.Context) (workers []Worker, _ error) {
	last := errSilent
	for pauses := newBackoff(40 * time.Millisecond); ; {
		current, err := c.Status(ctx)
		if err == nil {
			workers, err = current, Ready(current)
		}
		if code := access.CodeOf(err); code == access.Unavailable || code == access.Busy {
			last = err
		} else if err == nil || !errors.Is(err, context.Cause(ctx)) {
			return workers, err
		}
		if err := c.pause(ctx, pauses.NextBackOff(), last); err != nil {
			return workers, err
		}
	}
}
