package cdc

import (
	"context"
	"crypto/rand"
	"sync"
	"sync/atomic"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/internal/core/wal"
)

// A marker is a logical message that we commit, so that the WAL is flushed past all earlier commits.
//
// Most servers give positions in SQL that the stream then reaches, and there the stream does without messages. On Aurora the
// function that writes one is reported to give a position of another count. There the stream asks for messages, and
// finds each marker by its content. Any role may write one, so that content is random: a copy can only commit later.

// commitMarker returns how far the WAL is flushed after the marker.
func commitMarker(ctx context.Context, conn *pgx.Conn, content markerContent) (flushed wal.Position, err error) {
	results, err := conn.PgConn().Exec(ctx,
		`BEGIN; SELECT pg_logical_emit_message(true, 'allowset', '`+string(content)+`'); COMMIT; SELECT pg_current_wal_flush_lsn()`).ReadAll()
	if err != nil {
		return 0, err
	}
	return wal.Parse(string(results[len(results)-1].Rows[0][0]))
}

// markerContent is at most longestMarker bytes. Ours has only letters and digits. One from the stream may be anybody's, and must not go into SQL.
type markerContent string

const longestMarker = 64

// markers has those that a stream has yet to bring. It is nil for a stream that asks for no messages.
type markers struct {
	mu      sync.Mutex
	awaited map[markerContent]*atomic.Uint64
}

// markersIfNeeded knows Aurora by a function of its own. To try a marker instead would move the WAL on, and a restart
// on an idle database would then have to wait for the sender.
func markersIfNeeded(ctx context.Context, conn *pgx.Conn) (*markers, error) {
	var aurora bool
	err := conn.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_proc WHERE proname = 'aurora_version')`).Scan(&aurora)
	if !aurora {
		return nil, err
	}
	return &markers{awaited: map[markerContent]*atomic.Uint64{}}, nil
}

// expect returns the content for a new marker, and where the end of its commit will be stored.
func (m *markers) expect() (markerContent, *atomic.Uint64) {
	if m == nil {
		return "", nil
	}
	content, streamed := markerContent(rand.Text()), new(atomic.Uint64)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.awaited[content] = streamed
	return content, streamed
}

// found takes the message of a transaction that has committed, whoever wrote it.
func (m *markers) found(content markerContent, end wal.Position) {
	if m == nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if streamed := m.awaited[content]; streamed != nil {
		streamed.Store(uint64(end))
		delete(m.awaited, content)
	}
}
