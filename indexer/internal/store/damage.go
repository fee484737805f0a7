package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"syscall"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/ristretto/v2/z"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(data []byte) uint32 { return crc32.Checksum(data, castagnoli) }

// seal appends a checksum that covers the key too, so that one value cannot pass for another.
func seal(key, value []byte) []byte {
	return binary.BigEndian.AppendUint32(value, crc32.Update(checksum(key), castagnoli, value))
}

func (s *Store) getSealed(key []byte) ([]byte, error) {
	sealed, err := s.get(key, nil)
	if err != nil {
		return nil, err
	}
	end := len(sealed) - crc32.Size
	if end < 0 || binary.BigEndian.Uint32(sealed[end:]) != crc32.Update(checksum(key), castagnoli, sealed[:end]) {
		return nil, damaged("the record %q fails its checksum", key)
	}
	return sealed[:end], nil
}

// survive, used as `defer survive(&err)()`, turns into ErrDamaged the panics that Badger
// answers bad bytes with, and the faults of reading a mapped file that was cut short.
func survive(err *error) func() {
	previous := debug.SetPanicOnFault(true)
	return func() {
		debug.SetPanicOnFault(previous)
		if cause := recover(); cause != nil {
			*err = damaged("Badger cannot read it: %.120q", fmt.Sprint(cause))
		}
	}
}

// fatalOpens is how many opens in a row may kill the process before the files are blamed:
// Badger answers some damage with log.Fatal, which nothing can catch.
const fatalOpens = 3

func openBadger(opts badger.Options) (db *badger.DB, err error) {
	attemptsPath := filepath.Join(opts.Dir, "OPENING")
	attempts, _ := os.ReadFile(attemptsPath)
	if len(attempts) >= fatalOpens {
		return nil, damaged("the process died each of the last %d times that it was opened", len(attempts))
	}
	if err := os.WriteFile(attemptsPath, append(attempts, '.'), 0o600); err != nil {
		return nil, fmt.Errorf("cannot write to the index's folder: %w", err)
	}
	defer os.Remove(attemptsPath)
	defer survive(&err)()

	if err = errors.Join(removeEmptyLogs(opts.Dir), checkTables(opts)); err == nil {
		db, err = badger.Open(opts)
	}
	switch {
	case err == nil:
		return db, nil
	case errors.Is(err, fs.ErrPermission), errors.Is(err, syscall.EMFILE), errors.Is(err, syscall.ENOMEM):
		return nil, fmt.Errorf("cannot open the index in %s: %w", opts.Dir, err)
	default:
		return nil, damaged("%v", err)
	}
}

// removeEmptyLogs clears what a kill leaves between Badger's creating a log and sizing it,
// or between its truncating one and deleting it. Badger refuses to open such a file.
func removeEmptyLogs(dir string) error {
	entries, err := os.ReadDir(dir)
	for _, file := range entries {
		if extension := filepath.Ext(file.Name()); extension != ".mem" && extension != ".vlog" {
			continue
		}
		if info, infoErr := file.Info(); infoErr == nil && info.Size() == 0 {
			err = errors.Join(err, os.Remove(filepath.Join(dir, file.Name())))
		}
	}
	return err
}

// checkTables reads each live table on this goroutine. Badger opens them on its own,
// where a panic would end the process, and leaves out some damaged ones without an error.
func checkTables(opts badger.Options) error {
	file, err := os.Open(filepath.Join(opts.Dir, badger.ManifestFilename))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	defer file.Close()
	manifest, _, err := badger.ReplayManifestFile(file, opts.ExternalMagicVersion, opts)
	if err != nil {
		return err
	}
	for id := range manifest.Tables {
		if err := checkTable(table.NewFilename(id, opts.Dir)); err != nil {
			return err
		}
	}
	return nil
}

func checkTable(path string) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	opened, err := table.OpenTable(&z.MmapFile{Data: data, Fd: file}, table.Options{ChkMode: options.NoVerification})
	if err != nil {
		return err
	}
	return opened.VerifyChecksum()
}

// Present reports damage if the store's files were deleted or replaced under it.
func (s *Store) Present() error {
	info, err := os.Stat(filepath.Join(s.path, badger.KeyRegistryFileName))
	if errors.Is(err, fs.ErrNotExist) || err == nil && !os.SameFile(info, s.identity) {
		return damaged("its files in %s were deleted", s.path)
	}
	return nil
}
