package persist

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"

	"golang.org/x/sync/errgroup"

	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/store"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/indexer/internal/work"
	"github.com/allowset/allowset/internal/core/cores"
	"github.com/allowset/allowset/internal/core/schema"
)

// Restore loads a checkpoint and the journal after it, and returns the head. It does not reach PostgreSQL.
// policyName is for messages.
func (p *Persister) Restore(ctx context.Context, stored *store.Checkpoint, policyName string) (_ *version.Version, err error) {
	defer work.Recover(&err)
	var m manifest
	if err := json.Unmarshal(stored.Manifest, &m); err != nil {
		return nil, err
	}
	gen := version.NewGeneration(p.storage, version.Definition{})
	im := Image{generation: gen}
	if im.definition, err = stored.Blob(m.Definition); err != nil {
		return nil, err
	}
	data, err := p.storage.Read(im.definition)
	if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(data, &gen.Definition); err != nil {
		return nil, err
	}
	program, err := gen.Compile(policyName, true)
	if err != nil {
		return nil, err
	}
	if im.tables, im.segments, err = p.loadTables(ctx, stored, gen.Selections, m.Segments); err != nil {
		return nil, err
	}
	if im.tables = im.tables.At(m.Clock); !im.tables.Covers(program.Needs()) {
		return nil, errors.New("under this release the policy reads more than the index holds")
	}
	v := &version.Version{Generation: gen, Mark: m.Mark}
	if v.State, err = program.Resume(ctx, im.tables, nil, nil); err != nil {
		return nil, err
	}
	if v.State, im.families, err = p.loadParts(v.State, stored, m.Parts); err != nil {
		return nil, err
	}
	if v, err = replay(ctx, v, stored.Record); err != nil {
		return nil, err
	}
	p.image, p.fingerprint, p.durable = im, m.Fingerprint, durableAt(v)
	p.backlog = backlog{urgent: v.State.Tables() != im.tables || m.Parts == nil, records: int64(p.storage.LastRecord() - stored.Record)}
	return v, nil
}

// loadParts leaves out the families that were not stored, which are then made again in the background.
func (p *Persister) loadParts(state *evaluator.State, stored *store.Checkpoint, saved map[string]uint64) (_ *evaluator.State, _ map[evaluator.Family]*store.Blob, err error) {
	blobs := map[string]*store.Blob{}
	for key, id := range saved {
		if blobs[key], err = stored.Blob(id); err != nil {
			return nil, nil, err
		}
	}
	state, err = state.RestoreParts(func(key string) ([]byte, error) {
		if blobs[key] == nil {
			return nil, nil
		}
		return p.storage.Read(blobs[key])
	})
	if err != nil {
		return nil, nil, err
	}
	families := map[evaluator.Family]*store.Blob{}
	for _, family := range state.Families() {
		families[family] = blobs[family.Key()]
	}
	return state, families, nil
}

func (p *Persister) loadTables(ctx context.Context, stored *store.Checkpoint, selections []schema.Selection, saved []savedSegment) (*evaluator.Tables, map[evaluator.Segment]*store.Blob, error) {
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
			defer work.Recover(&err)
			for _, segment := range table {
				data, err := p.storage.Read(segments[segment])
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
