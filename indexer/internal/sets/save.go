package sets

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/indexer/internal/store"
)

// A chain is folded into a new base once it weighs more than foldFloor and a foldShare-th of its base.
// That bounds both the memory that patches take and how often a base is written again.
const (
	foldShare = 16
	foldFloor = 256
)

// Layout names the blob of each page of each view; 0 stands for an empty page.
type Layout [][]uint64

// Save writes the pages that changed, and returns the same sets with flat chains. It calls proceed before each
// set, and stops at its error. The caller flushes the writer.
func (d *Directory) Save(proceed func() error, source *store.Store, writer *store.Writer) (*Directory, error) {
	saved := &Directory{views: make([]pages, len(d.views)), batch: d.batch}
	folded := newBases(writer)
	for view, current := range d.views {
		saved.views[view] = make(pages, len(current))
		for index, p := range current {
			if p != nil && p.blob == nil {
				var err error
				if p, err = p.save(proceed, source, folded); err != nil {
					return nil, err
				}
			}
			saved.views[view][index] = p
		}
	}
	return saved, nil
}

// save encodes each slot as its base's ID, or 0, and then the added and the removed rows, each as a length and a bitmap.
func (p *page) save(proceed func() error, source *store.Store, folded *bases) (*page, error) {
	saved, empty := newPage(), true
	var data []byte
	for slot := range pageUsers {
		if err := proceed(); err != nil {
			return nil, err
		}
		set, err := p.set(slot).flatten(source, folded)
		if err != nil {
			return nil, err
		}
		saved.chains[slot], empty = set, empty && set == nil
		if data, err = set.encode(data); err != nil {
			return nil, err
		}
	}
	if empty {
		return nil, nil
	}
	var err error
	saved.blob, err = folded.writer.Put(data)
	return saved, err
}

// flatten returns the same set as one link.
func (l *link) flatten(source *store.Store, folded *bases) (*link, error) {
	if l == nil || l.batch == 0 {
		return l, nil
	}
	added, removed := l.merged()
	limit := foldFloor
	if l.base != nil {
		limit += l.base.Size() / foldShare
		removed.AndNot(added)
	} else {
		removed.Clear()
	}
	flat := flatLink(l.base, added, removed)
	if flat == nil || flat.patch == nil || flat.patch.weight <= limit {
		return flat, nil
	}
	rows, err := flat.rows(source.Read) // past the cache, which is for readers
	if err != nil {
		return nil, err
	}
	return folded.put(rows)
}

func flatLink(base *store.Blob, added, removed *roaring.Bitmap) *link {
	if p := newPatch(listOf(added), listOf(removed)); p.weight > 0 {
		return &link{base: base, patch: p}
	}
	if base == nil {
		return nil
	}
	return &link{base: base}
}

func (l *link) encode(data []byte) (_ []byte, err error) {
	var base uint64
	if l != nil && l.base != nil {
		base = l.base.ID()
	}
	data = binary.AppendUvarint(data, base)
	if l == nil || l.patch == nil {
		return append(data, 0, 0), nil
	}
	for _, list := range []rowList{l.patch.added, l.patch.removed} {
		rows := list.bitmap()
		if data, err = encode(binary.AppendUvarint(data, rows.GetSerializedSizeInBytes()), rows); err != nil {
			return nil, err
		}
	}
	return data, nil
}

// encode appends a bitmap in the portable format.
func encode(data []byte, rows *roaring.Bitmap) ([]byte, error) {
	buffer := bytes.NewBuffer(data)
	_, err := rows.WriteTo(buffer)
	return buffer.Bytes(), err
}

// Layout describes a Directory that Save or Load returned, and lists every blob that it needs.
func (d *Directory) Layout() (Layout, []*store.Blob) {
	layout := make(Layout, len(d.views))
	var blobs []*store.Blob
	for view, current := range d.views {
		layout[view] = make([]uint64, len(current))
		for index, p := range current {
			if p != nil {
				layout[view][index] = p.blob.ID()
				blobs = append(blobs, p.blob)
			}
		}
	}
	d.eachBase(func(base *store.Blob) { blobs = append(blobs, base) })
	return layout, blobs
}

func (d *Directory) eachBase(visit func(*store.Blob)) {
	for _, view := range d.views {
		for _, p := range view {
			for slot := 0; p != nil && slot < pageUsers; slot++ {
				if set := p.chains[slot]; set != nil && set.base != nil {
					visit(set.base)
				}
			}
		}
	}
}

// Load reads the pages of a checkpoint. It reads no base.
func Load(source *store.Store, checkpoint *store.Checkpoint, layout Layout) (*Directory, error) {
	d := &Directory{views: make([]pages, len(layout))}
	for view, ids := range layout {
		d.views[view] = make(pages, len(ids))
		for index, id := range ids {
			if id == 0 {
				continue
			}
			var err error
			if d.views[view][index], err = loadPage(source, checkpoint, id); err != nil {
				return nil, err
			}
		}
	}
	return d, nil
}

func loadPage(source *store.Store, checkpoint *store.Checkpoint, id uint64) (*page, error) {
	blob, err := checkpoint.Blob(id)
	if err != nil {
		return nil, err
	}
	data, err := source.Read(blob)
	if err != nil {
		return nil, err
	}
	p, reader := newPage(), bytes.NewReader(data)
	p.blob = blob
	for slot := range p.chains {
		if p.chains[slot], err = decodeLink(reader, checkpoint); err != nil {
			return nil, undecodable(err)
		}
	}
	return p, nil
}

func decodeLink(reader *bytes.Reader, checkpoint *store.Checkpoint) (*link, error) {
	id, err := binary.ReadUvarint(reader)
	if err != nil {
		return nil, err
	}
	var base *store.Blob
	if id != 0 {
		if base, err = checkpoint.Blob(id); err != nil {
			return nil, err
		}
	}
	added, err := decodeRows(reader)
	if err != nil {
		return nil, err
	}
	removed, err := decodeRows(reader)
	return flatLink(base, added, removed), err
}

func decodeRows(reader *bytes.Reader) (*roaring.Bitmap, error) {
	length, err := binary.ReadUvarint(reader)
	if err != nil || length == 0 {
		return nil, err
	}
	rows := roaring.New()
	if _, err := rows.ReadFrom(io.LimitReader(reader, int64(length))); err != nil {
		return nil, err
	}
	return rows, nil
}

func undecodable(cause error) error {
	return fmt.Errorf("%w: a set cannot be decoded: %w", store.ErrDamaged, cause)
}
