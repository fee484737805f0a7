package evaluator

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/allowset/allowset/evaluator/internal/parts"
	"github.com/allowset/allowset/evaluator/internal/work"
)

// Unfilled reports whether the state lacks parts that [State.Fill] would make. Its answers are right either way, and
// quicker with them.
func (s *State) Unfilled() bool { return s.parts.Unfilled(s.snapshot) }

// Fill returns the state with more of its parts, after work that takes one core about the given time.
// mostBytes bounds the memory of all parts from here on.
func (s *State) Fill(ctx context.Context, about time.Duration, mostBytes int64, progress Progress) (*State, error) {
	if of, done, total := s.parts.Next(s.snapshot); progress != nil && of != nil {
		progress(of, done, total)
	}
	filled, err := s.parts.Bounded(int(mostBytes)).Fill(ctx, s.snapshot, work.Units(about))
	return s.withParts(filled, err)
}

func (s State) withParts(kept *parts.Set, err error) (*State, error) {
	if err != nil {
		return nil, err
	}
	s.parts = kept
	return &s, nil
}

// PartReads counts the parts that answers were made of.
type PartReads struct{ Kept, Evaluated atomic.Uint64 }

// CountReads has the program's states count into reads. Call it before the first state is made.
func (p *Program) CountReads(reads *PartReads) { p.reads = reads }

// PartsUsage describes the parts that a state keeps.
type PartsUsage struct {
	Count, Bytes int
	// Starved names the tables for which some are left out for want of room, and are evaluated at each fetch.
	Starved []string
}

// PartsUsage counts the kept parts.
func (s *State) PartsUsage() PartsUsage {
	used := s.parts.Usage()
	usage := PartsUsage{Count: used.Parts, Bytes: used.Bytes}
	for _, table := range s.parts.Starved(s.snapshot) {
		usage.Starved = append(usage.Starved, table.String())
	}
	return usage
}

// Family is the kept parts of one branch of a rule: the unit of saving. Two that are == have the same parts.
type Family struct{ kept *parts.Family }

// Key names the family across policies and restarts.
func (f Family) Key() string { return f.kept.Key() }

// Encode returns the family's parts for [State.RestoreParts].
func (f Family) Encode() []byte { return f.kept.Encode() }

// Families lists those that have some part.
func (s *State) Families() (families []Family) {
	for _, kept := range s.parts.Families() {
		if kept.Len() > 0 {
			families = append(families, Family{kept})
		}
	}
	return families
}

// RestoreParts returns the state with the parts that were saved with this very version of its tables. load gives what
// [Family.Encode] gave for a key, or nil. It is called on several goroutines.
func (s *State) RestoreParts(load func(key string) ([]byte, error)) (*State, error) {
	return s.withParts(s.parts.Restore(load))
}
