package table

import (
	"strings"

	"github.com/allowset/allowset/evaluator/internal/value"
)

// store is a copy-on-write array of values. It splits them by field, and a field that a column does not use takes no room:
// a number costs 8 bytes and a UUID 16. It holds few pointers, since the collector would follow each in every cycle.
type store struct {
	// count is the number of slots.
	count uint32
	// usual is the tag of the first value. tags holds how each value's tag differs from it, which is mostly not at all.
	usual   tag
	tags    vector[tag]
	numbers vector[int64]
	// A text is in loose, or else in the packed page of its slot. A page is packed once, when its last slot is added.
	// So loose holds the newest texts, the long ones, and those that took over a slot.
	loose  vector[string]
	packed vector[packedPage]
}

// tag holds a value's kind in its low byte, then its scale, and then hasText.
type tag uint32

const hasText tag = 1 << 24

func tagOf(v value.Value) tag {
	t := tag(v.Kind) | tag(uint16(v.Scale))<<8
	if v.S != "" {
		t |= hasText
	}
	return t
}

// packedPage holds the texts of pageSize slots end to end. It never changes, so a Value may point into it.
type packedPage struct {
	texts string
	// offsets is nil if all the texts are equally long.
	offsets *[pageSize + 1]uint16
}

// longestPacked keeps the offsets of a page within 16 bits.
const longestPacked = 255

func (p packedPage) text(at uint8) string {
	if p.offsets != nil {
		return p.texts[p.offsets[at]:p.offsets[int(at)+1]]
	}
	width := uint(len(p.texts)) / pageSize
	return p.texts[uint(at)*width:][:width]
}

func (s *store) get(slot uint32) value.Value {
	t := s.usual ^ s.tags.get(slot)
	v := value.Value{Kind: value.Kind(t), Scale: int16(t >> 8), N: s.numbers.get(slot)}
	if t&hasText != 0 {
		if v.S = s.loose.get(slot); v.S == "" {
			v.S = s.packed.get(slot / pageSize).text(uint8(slot))
		}
	}
	return v
}

// texts is get for the texts of many slots. It is quickest where they ascend, since it looks each page up once.
func (s *store) texts(into []string, slots []uint32) {
	var (
		page   = ^uint32(0)
		packed packedPage
		plain  bool // whether every text of the page is the packed one
	)
	for i, slot := range slots {
		if slot/pageSize != page {
			page, packed = slot/pageSize, s.packed.get(slot/pageSize)
			plain = s.loose.page(slot) == nil && s.tags.page(slot) == nil && s.usual&hasText != 0
		}
		if plain {
			into[i] = packed.text(uint8(slot))
		} else {
			into[i] = s.get(slot).S
		}
	}
}

// set replaces the value in a slot.
func (s *store) set(by *owner, slot uint32, v value.Value) {
	s.tags.set(by, slot, s.usual^tagOf(v))
	s.numbers.set(by, slot, v.N)
	s.loose.set(by, slot, v.S)
}

// add puts a value in a new slot.
func (s *store) add(by *owner, v value.Value) (slot uint32) {
	if slot = s.count; slot == 0 {
		s.usual = tagOf(v)
	}
	s.count++
	if s.set(by, slot, v); s.count%pageSize == 0 {
		s.pack(by, s.count-pageSize)
	}
	return slot
}

// pack moves the texts of the page that starts at a slot from loose to packed.
func (s *store) pack(by *owner, first uint32) {
	loose := s.loose.page(first)
	if loose == nil {
		return
	}
	s.loose.clearPage(by, first)
	var offsets [pageSize + 1]uint16
	even := true
	for i, text := range loose {
		if len(text) > longestPacked {
			s.loose.set(by, first+uint32(i), text)
			text = ""
		}
		offsets[i+1] = offsets[i] + uint16(len(text))
		even = even && len(text) == int(offsets[1])
	}
	var texts strings.Builder
	texts.Grow(int(offsets[pageSize]))
	for _, text := range loose {
		if len(text) <= longestPacked {
			texts.WriteString(text)
		}
	}
	page := packedPage{texts: texts.String()}
	if !even {
		page.offsets = new(offsets)
	}
	s.packed.set(by, first/pageSize, page)
}
