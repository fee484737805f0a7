package exec

import (
	"slices"
	"sync"
	"weak"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
)

// shelfBytes bounds what all the notebooks of a shelf hold. Past it, they start over.
const shelfBytes = 32 << 20

// shelf has a notebook for each plan, and is shared by a line of snapshots.
type shelf struct {
	mu        sync.Mutex
	notebooks map[*plan.Plan]*notebook
	bytes     int
}

// notebook keeps the parts of a plan's splits for as long as all that it reads beside the protected row stays the same.
type notebook struct {
	*shelf
	basis  basis
	splits map[*plan.Node]*split
	parts  map[partKey]*roaring.Bitmap
}

// basis is what a notebook's results rest on. Tables and columns never change, so the same pointers are the same rows.
type basis struct {
	tables  []weak.Pointer[table.Table]
	derived []weak.Pointer[table.Column]
}

type partKey struct {
	node   *plan.Node
	code   table.Code
	mask   *roaring.Bitmap
	values string
}

func (x *Executor) notebook() *notebook {
	if x.notes == nil {
		x.notes = x.snapshot.shelf.open(x.plan, x.basis())
	}
	return x.notes
}

func (x *Executor) basis() (b basis) {
	add := func(of *table.Table, fields []plan.Field) {
		b.tables = append(b.tables, weak.Make(of))
		for _, field := range fields {
			if field.Derived != nil {
				b.derived = append(b.derived, weak.Make(x.snapshot.derived[field.Derived]))
			}
		}
	}
	add(x.snapshot.Table(x.plan.User.Table), x.plan.User.Fields())
	for _, input := range x.plan.Inputs {
		add(x.snapshot.Table(input.Table), input.Fields)
	}
	return b
}

func (s *shelf) open(p *plan.Plan, b basis) *notebook {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.notebooks == nil || s.bytes > shelfBytes {
		s.notebooks, s.bytes = map[*plan.Plan]*notebook{}, 0
	}
	if n := s.notebooks[p]; n == nil || !slices.Equal(n.basis.tables, b.tables) || !slices.Equal(n.basis.derived, b.derived) {
		s.notebooks[p] = &notebook{shelf: s, basis: b, splits: map[*plan.Node]*split{}, parts: map[partKey]*roaring.Bitmap{}}
	}
	return s.notebooks[p]
}

func (n *notebook) split(node *plan.Node, find func() *split) *split {
	n.mu.Lock()
	s, known := n.splits[node]
	n.mu.Unlock()
	if !known {
		s = find()
		n.mu.Lock()
		defer n.mu.Unlock()
		n.splits[node] = s
	}
	return s
}

func (n *notebook) recall(key partKey) *roaring.Bitmap {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.parts[key]
}

func (n *notebook) remember(key partKey, rows *roaring.Bitmap) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.bytes += int(rows.GetSizeInBytes()) + entryBytes; n.bytes <= shelfBytes {
		n.parts[key] = rows
	}
}
