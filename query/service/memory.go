package service

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"
)

const memoryVersion = 1

// memory keeps the last lease that a worker knew of in its data directory. Should the stream be lost while
// the worker is down, that still stops it from leading under a policy that it knew to be older.
type memory struct {
	path, shard string
	stored      lease
	failed      time.Time
}

type memoryFile struct {
	Version int    `json:"version"`
	Shard   string `json:"shard"`
	Lease   lease  `json:"lease"`
}

func newMemory(dataDir, shard string) *memory {
	return &memory{path: filepath.Join(dataDir, "lease.json"), shard: shard}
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
	if file.Shard != m.shard {
		return nil, nil
	}
	m.stored = file.Lease
	return &file.Lease, nil
}

// keep writes only when the lease has passed to another process or policy. After a failure it pauses.
func (m *memory) keep(known lease) error {
	const pause = 10 * time.Second
	if known.Epoch == m.stored.Epoch && known.Policy.Hash == m.stored.Policy.Hash || time.Since(m.failed) < pause {
		return nil
	}
	if err := m.write(known); err != nil {
		m.failed = time.Now()
		return err
	}
	m.stored = known
	return nil
}

func (m *memory) write(known lease) error {
	data, err := json.Marshal(memoryFile{memoryVersion, m.shard, known})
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
