package indexer

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/sets"
	"github.com/allowset/allowset/indexer/internal/store"
	"github.com/allowset/allowset/internal/core/cores"
	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/core/wal"
)

// manifest ties the blobs of a checkpoint together, by their IDs. It is stored as JSON.
type manifest struct {
	Definition  uint64           `json:"definition"`
	Mark        cdc.Mark         `json:"mark"`
	Fingerprint *cdc.Fingerprint `json:"fingerprint"`
	Segments    []savedSegment   `json:"segments"`
	Sets        sets.Layout      `json:"sets"`
}

type savedSegment struct {
	Table schema.OID `json:"table"`
	Index uint16     `json:"index"`
	Blob  uint64     `json:"blob"`
}

// image is what is in the store already, so that the next checkpoint writes only what differs. The zero value is nothing.
type image struct {
	tables     *evaluator.Tables
	segments   map[evaluator.Segment]*store.Blob
	generation *generation
	definition *store.Blob
}

// withTables writes the segments that differ in tables, a later version of the image's. The caller flushes the writer.
func (im image) withTables(proceed func() error, writer *store.Writer, tables *evaluator.Tables) (image, error) {
	segments := map[evaluator.Segment]*store.Blob{}
	maps.Copy(segments, im.segments)
	for _, segment := range tables.Segments(im.tables) {
		if err := proceed(); err != nil {
			return image{}, err
		}
		delete(segments, segment)
		if data := tables.Encode(segment); data != nil {
			blob, err := writer.Put(data)
			if err != nil {
				return image{}, err
			}
			segments[segment] = blob
		}
	}
	im.tables, im.segments = tables, segments
	return im, nil
}

// checkpoint is one attempt to store a version whole.
type checkpoint struct {
	version     *version
	fingerprint *cdc.Fingerprint
	// record is the last of the journal that the version includes.
	record uint64
	// image is what was stored before, and then what is stored.
	image image
	// flat is the version's sets as they are stored.
	flat *sets.Directory
}

// write stores the blobs. Until commit, a restart finds the checkpoint before this one.
func (c *checkpoint) write(proceed func() error) (err error) {
	v := c.version
	writer := v.storage.NewWriter()
	if c.image, err = c.image.withTables(proceed, writer, v.state.Tables()); err != nil {
		return err
	}
	if c.flat, err = v.sets.Save(proceed, v.storage.Store, writer); err != nil {
		return err
	}
	if c.image.generation != v.generation {
		data, err := json.Marshal(v.definition)
		if err != nil {
			return err
		}
		if c.image.definition, err = writer.Put(data); err != nil {
			return err
		}
		c.image.generation = v.generation
	}
	return writer.Flush()
}

func (c *checkpoint) commit() error {
	layout, blobs := c.flat.Layout()
	m := manifest{Definition: c.image.definition.ID(), Mark: c.version.mark, Fingerprint: c.fingerprint, Sets: layout}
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
	return c.version.storage.Commit(data, append(blobs, c.image.definition), c.record)
}

// recordHeader begins each journal record. The changed rows follow it.
type recordHeader struct {
	Position, LastEnd uint64
	LastTime          int64
}

func (s *storage) journal(mark cdc.Mark, rows []byte) error {
	data, err := binary.Append(make([]byte, 0, len(rows)+32), binary.BigEndian, recordHeader{uint64(mark.Position), uint64(mark.LastEnd), mark.LastTime})
	if err != nil {
		return err
	}
	return s.Append(append(data, rows...))
}

// restored is what a restart finds.
type restored struct {
	version     *version
	fingerprint *cdc.Fingerprint
	image       image
}

// restore loads a checkpoint and the journal after it. It does not reach PostgreSQL.
func (s *storage) restore(ctx context.Context, stored *store.Checkpoint, policyName string) (_ *restored, err error) {
	defer contain(&err)
	var m manifest
	if err := json.Unmarshal(stored.Manifest, &m); err != nil {
		return nil, err
	}
	gen := &generation{id: rand.Text(), storage: s}
	im := image{generation: gen}
	if im.definition, err = stored.Blob(m.Definition); err != nil {
		return nil, err
	}
	data, err := s.Read(im.definition)
	if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(data, &gen.definition); err != nil {
		return nil, err
	}
	program, err := evaluator.Compile(policyName, gen.Policy.Source, gen.Catalog, gen.Shard)
	if err != nil {
		return nil, err
	}
	if im.tables, im.segments, err = s.loadTables(ctx, stored, gen.Selections, m.Segments); err != nil {
		return nil, err
	}
	v := &version{generation: gen, mark: m.Mark}
	if im.tables.Covers(program.Needs()) {
		if v.state, err = program.Start(im.tables); err != nil {
			return nil, err
		}
	}
	if v.state == nil || !slices.Equal(v.state.Views(), gen.Views) {
		return nil, errors.New("this release compiles the policy differently from the one that built the index")
	}
	if v.sets, err = sets.Load(s.Store, stored, m.Sets); err != nil {
		return nil, err
	}
	if v, err = v.replay(ctx, stored.Record); err != nil {
		return nil, err
	}
	return &restored{v, m.Fingerprint, im}, nil
}

func (s *storage) loadTables(ctx context.Context, stored *store.Checkpoint, selections []schema.Selection, saved []savedSegment) (*evaluator.Tables, map[evaluator.Segment]*store.Blob, error) {
	segments := map[evaluator.Segment]*store.Blob{}
	byTable := map[schema.OID][]evaluator.Segment{}
	for _, each := range saved {
		segment := evaluator.Segment{Table: each.Table, Index: each.Index}
		blob, err := stored.Blob(each.Blob)
		if err != nil {
			return nil, nil, err
		}
		segments[segment], byTable[each.Table] = blob, append(byTable[each.Table], segment)
	}
	loader := evaluator.NewLoader(selections)
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(cores.Count())
	for _, table := range byTable {
		group.Go(func() (err error) {
			defer contain(&err)
			for _, segment := range table {
				data, err := s.Read(segments[segment])
				if err = cmp.Or(err, ctx.Err()); err != nil {
					return err
				}
				if err := loader.Restore(segment, data); err != nil {
					return err
				}
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return nil, nil, err
	}
	tables, err := loader.Finish()
	return tables, segments, err
}

// replay evaluates the whole journal as one change.
func (v *version) replay(ctx context.Context, after uint64) (*version, error) {
	edit, mark := v.state.Tables().Edit(), v.mark
	err := v.storage.Replay(after, func(data []byte) error {
		var header recordHeader
		length, err := binary.Decode(data, binary.BigEndian, &header)
		if err != nil {
			return err
		}
		mark = cdc.Mark{Position: wal.Position(header.Position), LastEnd: wal.Position(header.LastEnd), LastTime: header.LastTime}
		if len(data) == length {
			return nil
		}
		return edit.Replay(data[length:])
	})
	if err != nil {
		return nil, fmt.Errorf("replaying the journal: %w", err)
	}
	v, _, err = v.advance(ctx, edit.Commit(), mark)
	return v, err
}
