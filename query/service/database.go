package service

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/core/wal"
)

// database is the part of a lease that says where the shard's answers come from.
type database struct {
	cdc.Origin
	// Fork is where the timeline began. It tells apart two replicas that were both promoted to the same
	// timeline number. It is zero on timeline 1, and until the leader has read the history.
	Fork wal.Position `json:"fork,omitzero"`
	// Position is how far the leaders have followed the timeline. No followed row changed after Changed, up to there.
	Position wal.Position `json:"position"`
	Changed  wal.Position `json:"changed"`
}

// databaseID spells an origin as status prints it and as the move command takes it.
func databaseID(origin cdc.Origin) string {
	if origin == (cdc.Origin{}) {
		return ""
	}
	return fmt.Sprintf("%s/%d/%d", origin.System, origin.Database, origin.Timeline)
}

// advance records that the leader has followed origin as far as mark.
//
// mark.LastEnd is the last change that the worker streamed, or else the position of its copy. A copy is not a change
// if earlier leaders had already followed the timeline past it.
func (d *database) advance(origin cdc.Origin, mark cdc.Mark, history timelineHistory) {
	if d.Origin != origin {
		*d = database{Origin: origin}
	}
	if mark.LastEnd > d.Position || mark.Position < d.Position {
		d.Changed = max(d.Changed, mark.LastEnd)
	}
	d.Position = mark.Position
	if history != nil {
		d.Fork = history.start(origin.Timeline)
	}
}

// timelineHistory maps each ancestor of a timeline to the position at which it ended. It is nil while unknown.
type timelineHistory map[int32]wal.Position

// start returns where a timeline of this history began, which is where its last ancestor ended.
func (h timelineHistory) start(timeline int32) (start wal.Position) {
	for ancestor, end := range h {
		if ancestor < timeline {
			start = max(start, end)
		}
	}
	return start
}

// mismatch says why a worker on origin, which has this history, may not carry on from d. It is empty if the worker may.
//
// Say that the last change was at 0/500 on timeline 1. A replica that was promoted at 0/600 has every published
// change, and may. One that was promoted at 0/400 lacks some, and could bring back a grant that was revoked.
func (d database) mismatch(origin cdc.Origin, history timelineHistory) string {
	end, descends := history[d.Timeline]
	switch {
	case origin.System != d.System:
		return "it is another PostgreSQL system"
	case origin.Database != d.Database:
		return "it is another database of that system"
	case origin.Timeline < d.Timeline:
		return "it is on an older timeline, as a former primary is"
	case history == nil && (origin.Timeline != d.Timeline || d.Fork != 0):
		return "the history of its timeline has not been read"
	case origin.Timeline != d.Timeline && !descends, d.Fork != 0 && d.Fork != history.start(d.Timeline):
		return "its timeline is another branch of the history"
	case descends && end < d.Changed:
		return fmt.Sprintf("its timeline forked at %s, before the last published change", end)
	default:
		return ""
	}
}

const (
	// surveyTimeout bounds one question to PostgreSQL, and surveyInterval is the least time between two of a kind.
	surveyTimeout  = 2 * time.Second
	surveyInterval = 2 * time.Second
)

// survey caches what the election needs to know of PostgreSQL. It belongs to the leader's goroutine.
type survey struct {
	source *cdc.Source

	slots    []string
	slotsErr error
	slotsAt  time.Time

	// reading counts the goroutine that reads a history, which shares the fields below.
	reading    sync.WaitGroup
	mu         sync.Mutex
	origin     cdc.Origin
	history    timelineHistory
	historyErr error
	busy       bool
	historyAt  time.Time
}

// otherSlots lists the slots in the worker's database that could be other workers'.
func (s *survey) otherSlots(ctx context.Context) ([]string, error) {
	if time.Since(s.slotsAt) > surveyInterval {
		ctx, cancel := context.WithTimeout(ctx, surveyTimeout)
		defer cancel()
		s.slots, s.slotsErr = s.source.OtherSlots(ctx)
		s.slotsAt = time.Now()
	}
	return s.slots, s.slotsErr
}

// historyOf returns nil until it has read the history, with the error of the last try if there was one.
// It reads in the background, since a leader that waited for PostgreSQL could lose its lease.
func (s *survey) historyOf(ctx context.Context, origin cdc.Origin) (timelineHistory, error) {
	// The first timeline has no ancestors, and a trial has no timeline.
	if origin.Timeline <= 1 {
		return timelineHistory{}, nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.origin != origin {
		s.origin, s.history, s.historyErr, s.historyAt = origin, nil, nil, time.Time{}
	}
	if s.history == nil && !s.busy && time.Since(s.historyAt) > surveyInterval {
		s.busy = true
		s.reading.Go(func() { s.readHistory(ctx, origin) })
	}
	return s.history, s.historyErr
}

func (s *survey) readHistory(ctx context.Context, origin cdc.Origin) {
	ctx, cancel := context.WithTimeout(ctx, 5*surveyTimeout)
	defer cancel()
	history, err := s.source.Ancestors(ctx, origin)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.busy = false; s.origin == origin {
		s.history, s.historyErr, s.historyAt = history, err, time.Now()
	}
}
