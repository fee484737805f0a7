package sets

import (
	"slices"
	"sync/atomic"

	"github.com/allowset/allowset/indexer/internal/store"
)

const (
	pageUsers = 64
	// A page is settled once its log holds from shortestLog to twice as many entries. Pages differ in
	// that, or the same changes would fill them all in one batch.
	shortestLog = 768
)

// page is the sets of some consecutive users: for each a chain, and then those entries of the log that name the user.
// The log spares a light change a link for each user, and the collector the work of following them.
type page struct {
	chains *[pageUsers]*link
	log    []entry
	// taken is how much of the log's array some version has used. Only the version that ends there may append in place.
	taken *atomic.Int32
	// blob holds exactly this page, or is nil if it has changed since it was saved.
	blob *store.Blob
}

// entry is a light patch for some of a page's users, a bit for each.
type entry struct {
	users uint64
	patch *patch
	batch uint64
}

func newPage() *page { return &page{chains: new([pageUsers]*link)} }

// set returns one user's chain with the log merged into its top.
func (p *page) set(slot int) *link {
	if p == nil {
		return nil
	}
	var (
		buffer  [64]*patch
		chain   = p.chains[slot]
		patches = buffer[:0]
		batch   uint64
	)
	if chain.isLight() {
		patches = append(patches, chain.patch)
	}
	for _, logged := range p.log {
		if logged.users&(1<<slot) != 0 {
			patches, batch = append(patches, logged.patch), logged.batch
		}
	}
	if batch == 0 {
		return chain
	} else if chain.isLight() {
		chain = chain.below
	}
	return chain.push(mergeLists(patches), batch)
}

// settled returns a copy with an empty log, whose chains may be written to.
func (p *page) settled() *page {
	settled := newPage()
	for slot := range settled.chains {
		settled.chains[slot] = p.set(slot)
	}
	return settled
}

func (p *page) logging(next entry) *page {
	if p == nil {
		p = newPage()
	}
	longer := &page{chains: p.chains, log: p.log, taken: p.taken}
	if length := int32(len(p.log)); len(p.log) == cap(p.log) || !p.taken.CompareAndSwap(length, length+1) {
		longer.log, longer.taken = slices.Clip(p.log), new(atomic.Int32)
		longer.taken.Store(length + 1)
	}
	longer.log = append(longer.log, next)
	return longer
}

func (p *page) isFull(index int) bool { return len(p.log) >= shortestLog+index*131%shortestLog }

// replanted moves what is newer than a batch onto the chains of another page.
func (p *page) replanted(batch uint64, onto *page) *page {
	moved := newPage()
	for slot, chain := range p.chains {
		moved.chains[slot] = chain.replant(batch, onto.set(slot))
	}
	if first := slices.IndexFunc(p.log, func(logged entry) bool { return logged.batch > batch }); first >= 0 {
		moved.log = slices.Clip(p.log[first:])
	}
	return moved
}

// layers returns the most heavy patches in any of the chains.
func (p *page) layers() (most int32) {
	for _, chain := range p.chains {
		if chain != nil {
			most = max(most, chain.layers)
		}
	}
	return most
}
