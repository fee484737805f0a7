package wire

import (
	"encoding/binary"
	"iter"

	"github.com/allowset/allowset/internal/core/keyset"
)

// A blob is a little-endian uint32 length and that many bytes.

func appendBlob[B string | []byte](data []byte, blob B) []byte {
	return append(binary.LittleEndian.AppendUint32(data, uint32(len(blob))), blob...)
}

// appendFilled appends a blob of whatever fill appends.
func appendFilled(data []byte, fill func([]byte) []byte) []byte {
	start := len(data) + 4
	data = fill(append(data, 0, 0, 0, 0))
	binary.LittleEndian.PutUint32(data[start-4:], uint32(len(data)-start))
	return data
}

// reader takes fields off the front of data. Past the end it gives zeros, and sets failed.
type reader struct {
	data   []byte
	failed bool
}

func (r *reader) uint64() uint64 {
	if len(r.data) < 8 {
		r.data, r.failed = nil, true
		return 0
	}
	value := binary.LittleEndian.Uint64(r.data)
	r.data = r.data[8:]
	return value
}

func (r *reader) blob() []byte {
	if len(r.data) < 4 || uint64(binary.LittleEndian.Uint32(r.data)) > uint64(len(r.data)-4) {
		r.data, r.failed = nil, true
		return nil
	}
	end := 4 + int(binary.LittleEndian.Uint32(r.data))
	blob := r.data[4:end]
	r.data = r.data[end:]
	return blob
}

// keys spares a set that is most of its message a copy. A smaller one would keep too much else alive.
func (r *reader) keys(message []byte) (keyset.Set, error) {
	blob := r.blob()
	switch {
	case r.failed:
		return keyset.Set{}, errMalformed
	case len(blob) > cap(message)/4*3:
		return keyset.Adopt(blob)
	}
	return keyset.Decode(blob)
}

// Names is a list of users, left encoded so that a reader can skip those it does not hold without allocating.
type Names []byte

func appendNames(data []byte, names []string) []byte {
	return appendFilled(data, func(data []byte) []byte {
		for _, name := range names {
			data = appendBlob(data, name)
		}
		return data
	})
}

func (r *reader) names() Names {
	names := r.blob()
	list := reader{data: names}
	for len(list.data) > 0 {
		list.blob()
	}
	r.failed = r.failed || list.failed
	return names
}

// All yields each name.
func (n Names) All() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for list := (reader{data: n}); len(list.data) > 0; {
			if !yield(list.blob()) {
				return
			}
		}
	}
}

func (n Names) strings() (names []string) {
	for name := range n.All() {
		names = append(names, string(name))
	}
	return names
}

// Has reports whether the list holds name.
func (n Names) Has(name string) bool {
	for listed := range n.All() {
		if string(listed) == name {
			return true
		}
	}
	return false
}
