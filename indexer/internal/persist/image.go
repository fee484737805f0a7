package persist

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/store"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/internal/core/schema"
)

// manifest ties the blobs of a checkpoint together, by their IDs. It is stored as JSON.
type manifest struct {
	Definition  uint64           `json:"definition"`
	Mark        cdc.Mark         `json:"mark"`
	Fingerprint *cdc.Fingerprint `json:"fingerprint"`
	// Clock is PostgreSQL's time as the rules read it. The parts rest on it.
	Clock    time.Time      `json:"clock,omitzero"`
	Segments []savedSegment `json:"segments"`
	// Parts gives the blob of each family of parts, by its key. It is nil only in format 1, which stored whole sets.
	Parts map[string]uint64 `json:"parts"`
}

type savedSegment struct {
	Table schema.OID `json:"table"`
	Index uint16     `json:"index"`
	Blob  uint64     `json:"blob"`
}

// Image is what is in the store already, so that the next checkpoint writes only what differs. The zero value is nothing.
type Image struct {
	tables     *evaluator.Tables
	segments   map[evaluator.Segment]*store.Blob
	families   map[evaluator.Family]*store.Blob
	generation *version.Generation
	definition *store.Blob
}

// after returns the image with what it has of a copy's tables in place of their namesakes. copied may be nil.
func (im Image) after(copied *Copy) Image {
	if copied == nil {
		return im
	}
	stays := func(table schema.OID) bool { return !slices.Contains(copied.Tables, table) }
	segments := map[evaluator.Segment]*store.Blob{}
	for segment, blob := range im.segments {
		if stays(segment.Table) {
			segments[segment] = blob
		}
	}
	maps.Copy(segments, copied.Image.segments)
	im.segments = segments
	switch stored := copied.Image.tables; {
	case im.tables == nil:
		im.tables = stored
	case stored == nil:
		im.tables = im.tables.Only(stays)
	default:
		im.tables = im.tables.Only(stays).With(stored)
	}
	return im
}

// withTables writes the segments that differ in tables, a later version of the image's. The caller flushes the writer.
func (im Image) withTables(proceed func() error, writer *store.Writer, tables *evaluator.Tables) (Image, error) {
	segments := map[evaluator.Segment]*store.Blob{}
	for segment, blob := range im.segments {
		if tables.Has(segment.Table) {
			segments[segment] = blob
		}
	}
	for _, segment := range tables.Segments(im.tables) {
		if err := proceed(); err != nil {
			return Image{}, err
		}
		delete(segments, segment)
		if data := tables.Encode(segment); data != nil {
			blob, err := writer.Put(data)
			if err != nil {
				return Image{}, err
			}
			segments[segment] = blob
		}
	}
	im.tables, im.segments = tables, segments
	return im, nil
}

// withParts writes the families that have changed. The caller flushes the writer.
func (im Image) withParts(proceed func() error, writer *store.Writer, state *evaluator.State) (_ Image, err error) {
	families := map[evaluator.Family]*store.Blob{}
	for _, family := range state.Families() {
		if families[family] = im.families[family]; families[family] != nil {
			continue
		}
		if err := proceed(); err != nil {
			return Image{}, err
		}
		if families[family], err = writer.Put(family.Encode()); err != nil {
			return Image{}, err
		}
	}
	im.families = families
	return im, nil
}

// StoreTables writes the tables of a new copy ahead of their first checkpoint. Any goroutine may call it.
func StoreTables(ctx context.Context, storage *version.Storage, tables *evaluator.Tables) (Image, error) {
	writer := storage.NewWriter()
	image, err := Image{}.withTables(ctx.Err, writer, tables)
	if err != nil {
		return Image{}, err
	}
	return image, writer.Flush()
}

// checkpoint is one attempt to store a version whole.
type checkpoint struct {
	version     *version.Version
	fingerprint *cdc.Fingerprint
	// record is the last journal record that the version includes.
	record uint64
	// image begins as what the store held before. write updates it.
	image Image
}

// write stores the blobs. Until commit, a restart finds the checkpoint before this one.
func (c *checkpoint) write(proceed func() error) (err error) {
	v := c.version
	writer := v.Storage.NewWriter()
	if c.image, err = c.image.withTables(proceed, writer, v.State.Tables()); err != nil {
		return err
	}
	if c.image, err = c.image.withParts(proceed, writer, v.State); err != nil {
		return err
	}
	if c.image.generation != v.Generation {
		data, err := json.Marshal(v.Definition)
		if err != nil {
			return err
		}
		if c.image.definition, err = writer.Put(data); err != nil {
			return err
		}
		c.image.generation = v.Generation
	}
	return writer.Flush()
}

func (c *checkpoint) commit() error {
	var blobs []*store.Blob
	m := manifest{Definition: c.image.definition.ID(), Mark: c.version.Mark, Fingerprint: c.fingerprint, Parts: map[string]uint64{}}
	m.Clock = c.version.State.Tables().Clock()
	for family, blob := range c.image.families {
		m.Parts[family.Key()], blobs = blob.ID(), append(blobs, blob)
	}
	for segment, blob := range c.image.segments {
		m.Segments, blobs = append(m.Segments, savedSegment{segment.Table, segment.Index, blob.ID()}), append(blobs, blob)
	}
	slices.SortFunc(m.Segments, func(a, b savedSegment) int {
		return cmp.Or(cmp.Compare(a.Table, b.Table), cmp.Compare(a.Index, b.Index))
	})
	data, err := json.Marshal(m)
	if err != nil {
		return err
	}
	return c.version.Storage.Commit(data, append(blobs, c.image.definition), c.record)
}
