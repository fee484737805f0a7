// Package datadir owns a worker's data directory: its lock, its permissions and its history of policies.
// All of that outlives the index, which is thrown away when damaged.
package datadir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"
)

const ownerOnly fs.FileMode = 0o700

// Dir is a data directory that this process has locked.
type Dir struct {
	path string
	lock *flock.Flock
}

// Open creates the directory if need be, closes it to other users and locks it.
func Open(path string) (*Dir, error) {
	dir := &Dir{path: path}
	if err := dir.Ensure(); err != nil {
		return nil, err
	}
	return dir, nil
}

// Ensure makes and locks the directory again if it was deleted.
func (d *Dir) Ensure() error {
	lockPath := filepath.Join(d.path, "lock")
	if d.lock != nil && d.holds(lockPath) {
		return nil
	}
	if err := makePrivate(d.path); err != nil {
		return err
	}
	lock := flock.New(lockPath)
	locked, err := lock.TryLock()
	if err != nil {
		return fmt.Errorf("cannot lock the data directory %s: %w; give --data a directory that this user may write to", d.path, err)
	}
	if !locked {
		return fmt.Errorf("the data directory %s is locked by another allowset process: stop that one, or give this one its own --data", d.path)
	}
	err = d.Close()
	d.lock = lock
	return err
}

func (d *Dir) holds(lockPath string) bool {
	held, heldErr := d.lock.Stat()
	named, namedErr := os.Stat(lockPath)
	return heldErr == nil && namedErr == nil && os.SameFile(held, named)
}

func makePrivate(path string) error {
	if err := os.MkdirAll(path, ownerOnly); err != nil {
		return fmt.Errorf("cannot make the data directory: %w; give --data a directory that this user may write to", err)
	}
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if info.Mode()&fs.ModeSticky != 0 {
		return fmt.Errorf("%s is shared with other users, and the index holds copies of your rows: give --data a directory of its own", path)
	}
	if info.Mode().Perm() == ownerOnly {
		return nil
	}
	// A mounted volume may belong to someone else. What we make inside it is private all the same.
	if err := os.Chmod(path, ownerOnly); err != nil && !errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("cannot make the data directory private: %w", err)
	}
	return nil
}

// Index is where the index is kept.
func (d *Dir) Index() string { return filepath.Join(d.path, "index.badger") }

// Close releases the lock.
func (d *Dir) Close() error {
	if d.lock == nil {
		return nil
	}
	return d.lock.Close()
}
