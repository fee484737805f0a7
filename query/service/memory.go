package service

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"
)

const (
	memoryVersion = 1
	// memoryInterval is the time between tries after a failed write, and between writes that only move the last change.
	memoryInterval = 10 * time.Second
	// maxPeers bounds the list of other workers. The one that was met first is forgotten first.
	maxPeers = 64
)

// memory keeps the last lease that a worker knew of in its data directory. Should the stream be lost while the
// worker is down, that still stops it from leading under a policy, or from a database, that it knew to be older.
type memory struct {
	path, slot string
	// file is what the next write will store. dirty says that it differs from the disk in more than positions.
	file            memoryFile
	dirty           bool
	written, failed time.Time
}

type memoryFile struct {
	Version int    `json:"version"`
	Shard   string `json:"shard"`
	Lease   lease  `json:"lease"`
	// Own says that the lease is this worker's, which Lease.Home cannot show once the host's name has changed.
	Own bool `json:"own,omitempty"`
	// Peers are the slots of the shard's other workers.
	Peers []string `json:"peers,omitempty"`
}

func newMemory(dataDir, shard, slot string) *memory {
	return &memory{path: filepath.Join(dataDir, "lease.json"), slot: slot, file: memoryFile{Version: memoryVersion, Shard: shard}}
}

// recall returns nil when the worker has known no lease of its shard.
func (m *memory) recall() (*lease, error) {
	data, err := os.ReadFile(m.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var file memoryFile
	if err = cmp.Or(err, json.Unmarshal(data, &file)); err != nil {
		return nil, fmt.Errorf("reading %s: %w", m.path, err)
	}
	if file.Version != memoryVersion {
		return nil, fmt.Errorf("%s has version %d, and this release reads %d", m.path, file.Version, memoryVersion)
	}
	if file.Shard != m.file.Shard {
		return nil, nil
	}
	m.file = file
	m.meet(file.Lease.Slot)
	return &file.Lease, nil
}

func (m *memory) peers() []string { return m.file.Peers }

// ledAs returns the Process of the last lease if that was this worker's, and otherwise "".
func (m *memory) ledAs() string {
	if !m.file.Own {
		return ""
	}
	return m.file.Lease.Process
}

// meet adds a worker to the peers. The next call of keep stores it.
func (m *memory) meet(slot string) {
	if peers := m.file.Peers; slot != m.slot && !slices.Contains(peers, slot) {
		m.file.Peers, m.dirty = append(peers[max(0, len(peers)-maxPeers+1):], slot), true
	}
}

// keep stores a lease that has passed to another process, policy or database. A standby also stores the position
// of the last change from time to time. A leader does not: that would stall its feed for a sync.
func (m *memory) keep(known lease, own bool) error {
	last := m.file.Lease
	m.dirty = m.dirty || known.Epoch != last.Epoch || known.Policy.Hash != last.Policy.Hash ||
		known.Database.Origin != last.Database.Origin || known.Database.Fork != last.Database.Fork ||
		!own && known.Database.Changed != last.Database.Changed && time.Since(m.written) > memoryInterval
	if !m.dirty {
		return nil
	}
	m.file.Lease, m.file.Own = known, own || known.Process == m.ledAs()
	if time.Since(m.failed) < memoryInterval {
		return nil
	}
	if err := m.write(); err != nil {
		m.failed = time.Now()
		return err
	}
	m.dirty, m.written = false, time.Now()
	return nil
}

func (m *memory) write() error {
	data, err := json.Marshal(m.file)
	if err != nil {
		return err
	}
	draft, err := os.OpenFile(m.path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = draft.Write(data)
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	return os.Rename(draft.Name(), m.path)
}
