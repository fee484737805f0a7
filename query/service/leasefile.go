package service

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/natefinch/atomic"
)

const (
	leaseFileVersion = 1
	// leaseFileInterval is the time between tries after a failed write, and between writes that only move the last change.
	leaseFileInterval = 10 * time.Second
	// maxPeers bounds the list of other workers. The one that was met first is forgotten first.
	maxPeers = 64
)

// leaseFile keeps the last lease that a worker knew of in its data directory. Should the stream be lost while the
// worker is down, that still stops it from leading under a policy, or from a database, that it knew to be older.
type leaseFile struct {
	path, slot string
	// content is what the next write will store. dirty says that it differs from the disk in more than positions.
	content         storedLease
	dirty           bool
	written, failed time.Time
}

type storedLease struct {
	Version int    `json:"version"`
	Shard   string `json:"shard"`
	Lease   lease  `json:"lease"`
	// Own says that the lease is this worker's, which Lease.Home cannot show once the host's name has changed.
	Own bool `json:"own,omitempty"`
	// Peers are the slots of the shard's other workers.
	Peers []string `json:"peers,omitempty"`
}

func newLeaseFile(dataDir, shard, slot string) *leaseFile {
	return &leaseFile{path: filepath.Join(dataDir, "lease.json"), slot: slot, content: storedLease{Version: leaseFileVersion, Shard: shard}}
}

// recall returns nil when the worker has known no lease of its shard.
func (f *leaseFile) recall() (*lease, error) {
	data, err := os.ReadFile(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var file storedLease
	if err = cmp.Or(err, json.Unmarshal(data, &file)); err != nil {
		return nil, fmt.Errorf("reading %s: %w", f.path, err)
	}
	if file.Version != leaseFileVersion {
		return nil, fmt.Errorf("%s has version %d, and this release reads %d", f.path, file.Version, leaseFileVersion)
	}
	if file.Shard != f.content.Shard {
		return nil, nil
	}
	f.content = file
	f.meet(file.Lease.Slot)
	return &file.Lease, nil
}

func (f *leaseFile) peers() []string { return f.content.Peers }

// ledAs returns the Process of the last lease if that was this worker's, and otherwise "".
func (f *leaseFile) ledAs() string {
	if !f.content.Own {
		return ""
	}
	return f.content.Lease.Process
}

// meet adds a worker to the peers. The next call of keep stores it.
func (f *leaseFile) meet(slot string) {
	if peers := f.content.Peers; slot != f.slot && !slices.Contains(peers, slot) {
		f.content.Peers, f.dirty = append(peers[max(0, len(peers)-maxPeers+1):], slot), true
	}
}

// keep stores a lease that has passed to another process, policy or database. A standby also stores the position
// of the last change from time to time. A leader does not: that would stall its feed for a sync.
func (f *leaseFile) keep(known lease, own bool) error {
	last := f.content.Lease
	f.dirty = f.dirty || known.Epoch != last.Epoch || known.Policy.Hash != last.Policy.Hash ||
		known.Database.Origin != last.Database.Origin || known.Database.Fork != last.Database.Fork ||
		!own && known.Database.Changed != last.Database.Changed && time.Since(f.written) > leaseFileInterval
	if !f.dirty {
		return nil
	}
	f.content.Lease, f.content.Own = known, own || known.Process == f.ledAs()
	if time.Since(f.failed) < leaseFileInterval {
		return nil
	}
	if err := f.write(); err != nil {
		f.failed = time.Now()
		return err
	}
	f.dirty, f.written = false, time.Now()
	return nil
}

func (f *leaseFile) write() error {
	data, err := json.Marshal(f.content)
	if err != nil {
		return err
	}
	return atomic.WriteFile(f.path, bytes.NewReader(data))
}
