package datadir

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/natefinch/atomic"

	"github.com/allowset/allowset/internal/core/access"
)

const (
	// Names are TIME_HASH.yaml, which sort by time.
	timeLayout   = "20060102T150405.000000000Z"
	policySuffix = ".yaml"
	// KeptPolicies bounds the history.
	KeptPolicies = 100
)

// Hash identifies a policy file's bytes.
func Hash(source []byte) string {
	sum := sha256.Sum256(source)
	return hex.EncodeToString(sum[:])
}

func (d *Dir) policies() string { return filepath.Join(d.path, "policies") }

// Record adds a policy to the history. Recording it again changes nothing.
func (d *Dir) Record(policy access.PolicyVersion) error {
	path := filepath.Join(d.policies(), policy.Activated.UTC().Format(timeLayout)+"_"+policy.Hash+policySuffix)
	if source, err := os.ReadFile(path); err == nil && Hash(source) == policy.Hash {
		return nil
	}
	if err := os.MkdirAll(d.policies(), ownerOnly); err != nil {
		return err
	}
	if err := atomic.WriteFile(path, bytes.NewReader(policy.Source)); err != nil {
		return err
	}
	names, err := d.newestFirst()
	for _, name := range names[min(len(names), KeptPolicies):] {
		err = errors.Join(err, os.Remove(filepath.Join(d.policies(), name)))
	}
	return err
}

// History lists the recorded policies, newest first. One whose text no longer has its hash is listed with no Source.
func (d *Dir) History() ([]access.PolicyVersion, error) {
	names, err := d.newestFirst()
	if err != nil {
		return nil, fmt.Errorf("reading the policy history: %w", err)
	}
	history := make([]access.PolicyVersion, len(names))
	for i, name := range names {
		history[i], _ = parseName(name)
		source, err := os.ReadFile(filepath.Join(d.policies(), name))
		if err != nil {
			return nil, fmt.Errorf("reading the policy history: %w", err)
		}
		if Hash(source) == history[i].Hash {
			history[i].Source = source
		}
	}
	return history, nil
}

func (d *Dir) newestFirst() ([]string, error) {
	entries, err := os.ReadDir(d.policies())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var names []string
	for _, entry := range slices.Backward(entries) {
		if _, ours := parseName(entry.Name()); ours {
			names = append(names, entry.Name())
		}
	}
	return names, err
}

func parseName(name string) (access.PolicyVersion, bool) {
	stem, isPolicy := strings.CutSuffix(name, policySuffix)
	stamp, hash, _ := strings.Cut(stem, "_")
	activated, err := time.Parse(timeLayout, stamp)
	return access.PolicyVersion{Hash: hash, Activated: activated}, isPolicy && err == nil && len(hash) == 2*sha256.Size
}
