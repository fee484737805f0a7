package cdc

import (
	"context"
	"time"

	"github.com/allowset/allowset/cdc/internal/xid"
	"github.com/allowset/allowset/internal/core/wal"
)

// A WAL sender reads every record, whichever table it is for, and is several times slower than a bulk statement that
// writes them. A new slot starts past all that. This file finds out when that is the quicker way.
const (
	// largeBacklog is the WAL from which the sender's pace is measured, over at least paceWindow.
	largeBacklog = 64 << 20
	paceWindow   = 500 * time.Millisecond
	// walPerByteSent is how much WAL, at least, goes by for each byte of ours while it counts as being for others.
	walPerByteSent = 100
	// shortTransaction is one that a new slot can afford to wait for.
	shortTransaction = 2 * time.Second
)

// progressSample is the sender's progress at one moment. The zero value stands for none.
type progressSample struct {
	at       time.Time
	position wal.Position
	// sent counts the bytes of changes that have come.
	sent uint64
	// running is the oldest transaction that was open, and newest is past all that had begun.
	running, newest xid.Full
	// turnover is the time of the last sample that had turned over.
	turnover time.Time
}

// turnedOver reports whether all that was open at an earlier sample has ended.
func (now progressSample) turnedOver(earlier progressSample) bool {
	return !earlier.at.IsZero() && now.running >= earlier.newest
}

// slotIsAtHand reports whether a new slot, which waits for the open transactions, is likely to be had soon.
// That takes two turnovers in a short time, since a migration's next long statement begins just after the last one ends.
func (now progressSample) slotIsAtHand(earlier progressSample) bool {
	return now.turnedOver(earlier) && now.at.Sub(earlier.turnover) <= shortTransaction
}

// detour returns how long the sender will take to reach a position, at its pace since an earlier sample. It is zero unless
// that WAL had next to nothing for us, and a new slot is at hand.
func (now progressSample) detour(earlier progressSample, to wal.Position) time.Duration {
	if !now.slotIsAtHand(earlier) || now.position <= earlier.position || now.position >= to {
		return 0
	}
	passed := uint64(now.position - earlier.position)
	if (now.sent-earlier.sent)*walPerByteSent > passed {
		return 0
	}
	return time.Duration(float64(now.at.Sub(earlier.at)) * float64(to-now.position) / float64(passed))
}

// measureDetour is for the holder of the turn.
func (s *Stream) measureDetour(ctx context.Context, to wal.Position) (time.Duration, error) {
	now := progressSample{at: time.Now(), position: wal.Position(s.received.Load()), sent: s.sent.Load()}
	if to < now.position+largeBacklog {
		s.lastProgress = progressSample{}
		return 0, nil
	}
	if now.at.Sub(s.lastProgress.at) < paceWindow {
		return 0, nil
	}
	// A snapshot ends after the last transaction that has finished, so only a new ID is past every open one.
	err := s.observer.QueryRow(ctx, `SELECT pg_snapshot_xmin(pg_current_snapshot())::text::int8, pg_current_xact_id()::text::int8`).Scan(&now.running, &now.newest)
	if err != nil {
		return 0, err
	}
	if now.turnover = s.lastProgress.turnover; now.turnedOver(s.lastProgress) {
		now.turnover = now.at
	}
	detour := now.detour(s.lastProgress, to)
	s.lastProgress = now
	return detour, nil
}
