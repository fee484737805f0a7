package cdc

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/core/wal"
)

// Origin names the history that positions belong to.
type Origin struct {
	System   string     `json:"system"`
	Timeline int32      `json:"timeline"`
	Database schema.OID `json:"database"`
}

// Mark is a place in the stream. Store all of it: a server restored from a copy of its files keeps
// its Origin and its slot, and once it has written past Position, only the last transaction shows it.
type Mark struct {
	Position wal.Position `json:"position"`
	// LastEnd is where the last streamed transaction ended, or where the slot began. It is zero when unknown.
	LastEnd wal.Position `json:"last_end"`
	// LastTime is that transaction's commit time, in Unix microseconds.
	LastTime int64 `json:"last_time"`
}

// identify takes a replication connection. flushed is the end of the server's WAL.
func identify(ctx context.Context, conn *pgx.Conn) (origin Origin, flushed wal.Position, err error) {
	system, err := pglogrepl.IdentifySystem(ctx, conn.PgConn())
	if err != nil {
		return Origin{}, 0, err
	}
	origin = Origin{System: system.SystemID, Timeline: system.Timeline}
	err = conn.QueryRow(ctx, `SELECT oid FROM pg_database WHERE datname = current_database()`).Scan(&origin.Database)
	return origin, wal.Position(system.XLogPos), err
}

// systemIdentifier follows SELECT. IDENTIFY_SYSTEM prints the number unsigned, and SQL has it signed.
const systemIdentifier = `((system_identifier + 18446744073709551616) % 18446744073709551616)::text FROM pg_control_system()`

// originOf is identify for an ordinary connection to a primary. The name of a WAL file begins with its timeline.
func originOf(ctx context.Context, conn *pgx.Conn) (origin Origin, err error) {
	err = conn.QueryRow(ctx, `
		SELECT (SELECT `+systemIdentifier+`), ('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::int, oid
		FROM pg_database WHERE datname = current_database()`).Scan(&origin.System, &origin.Timeline, &origin.Database)
	return origin, err
}

type slotState struct {
	// holder is the process that uses the slot, or zero.
	holder         int32
	confirmed      wal.Position
	lost, failover bool
}

// readSlot returns nil if there is no slot of our name.
func (s *Source) readSlot(ctx context.Context, conn *pgx.Conn) (*slotState, error) {
	var slot slotState
	var usable bool
	err := conn.QueryRow(ctx, `
		SELECT coalesce(active_pid, 0), coalesce(confirmed_flush_lsn - '0/0', 0)::int8,
			coalesce(wal_status = 'lost' OR to_jsonb(s)->>'invalidation_reason' IS NOT NULL, false),
			coalesce(database = current_database() AND plugin = 'pgoutput', false), coalesce(to_jsonb(s)->>'failover' = 'true', false)
		FROM pg_replication_slots s WHERE slot_name = $1`, s.config.Slot).Scan(&slot.holder, &slot.confirmed, &slot.lost, &usable, &slot.failover)
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		return nil, nil
	case err != nil:
		return nil, err
	case !usable:
		return nil, refuse("replication slot %s belongs to another database or program, and slot names are shared by the whole server: "+
			"choose another name, or if nothing needs it, run: SELECT pg_drop_replication_slot('%[1]s');", s.config.Slot)
	}
	return &slot, nil
}

// Alone reports whether no slot but ours follows the database's publications.
func (s *Source) Alone(ctx context.Context) (alone bool, err error) {
	others, err := s.OtherSlots(ctx)
	return err == nil && len(others) == 0, err
}

// idleSlot is readSlot once no process holds the slot. A sender takes a moment to notice that its client has gone.
func (s *Source) idleSlot(ctx context.Context, conn *pgx.Conn) (*slotState, error) {
	for deadline := time.Now().Add(s.config.StallTimeout / 3); ; {
		slot, err := s.readSlot(ctx, conn)
		if err != nil || slot == nil || slot.holder == 0 {
			return slot, err
		}
		if slot.holder == s.sender.Load() {
			// If this is not allowed, wal_sender_timeout ends it instead.
			_, _ = conn.Exec(ctx, `SELECT pg_terminate_backend($1)`, slot.holder)
		}
		if time.Now().After(deadline) {
			return nil, fmt.Errorf("replication slot %s is in use by %s: if another worker runs under this name, stop it or choose another name",
				s.config.Slot, nameProcesses(ctx, conn, []int32{slot.holder}))
		}
		if err := pause(ctx, 10*time.Millisecond); err != nil {
			return nil, err
		}
	}
}

func (s *Source) dropSlot(ctx context.Context, conn *pgx.Conn) (dropped bool, err error) {
	slot, err := s.idleSlot(ctx, conn)
	if err != nil || slot == nil {
		return false, err
	}
	_, err = conn.Exec(ctx, `SELECT pg_drop_replication_slot($1)`, s.config.Slot)
	if sqlState(err) == codeUndefinedObject {
		return false, nil
	}
	return err == nil, err
}

// resumable exists because PostgreSQL, asked for a position that its slot has passed, skips ahead without a word.
func (s *Source) resumable(slot *slotState, from Mark) error {
	switch name := s.config.Slot; {
	case slot == nil:
		return cannotResume(SlotMissing, "replication slot %s does not exist", name)
	case slot.lost:
		return cannotResume(SlotLost, "PostgreSQL has given up replication slot %s and the WAL it kept (see max_slot_wal_keep_size)", name)
	case slot.confirmed > from.Position:
		return cannotResume(SlotAhead, "replication slot %s is at %s and the local data at %s: the slot was made anew or read by another, "+
			"or the data directory is an old copy", name, slot.confirmed, from.Position)
	}
	return nil
}

// continues reports, on a replication connection, whether the server's history holds a stored origin's up to a position.
func (o Origin) continues(ctx context.Context, conn *pgx.Conn, stored Origin, position wal.Position) error {
	switch {
	case o.System != stored.System:
		return cannotResume(OtherServer, "the server's system identifier is %s, and was %s", o.System, stored.System)
	case o.Database != stored.Database:
		return cannotResume(OtherServer, "the database is another one, or was dropped and made again")
	case o.Timeline == stored.Timeline:
		return nil
	}
	forks, err := timelineHistory(ctx, conn, o.Timeline)
	switch fork, descends := forks[stored.Timeline]; {
	case err != nil:
		return err
	case !descends:
		return cannotResume(Restored, "the server is on timeline %d, and was on %d", o.Timeline, stored.Timeline)
	case fork < position:
		return cannotResume(Restored, "the server left timeline %d at %s, and the local data is at %s", stored.Timeline, fork, position)
	}
	return nil
}
