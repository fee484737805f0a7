package cdc

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/internal/core/wal"
)

// Ancestors returns the timelines that origin's descends from, each with the position at which its history left that one.
// A promotion or a point-in-time recovery starts a new timeline. It is an error if the server is no longer origin's.
func (s *Source) Ancestors(ctx context.Context, origin Origin) (map[int32]wal.Position, error) {
	conn, err := s.connect(ctx, replication)
	if err != nil {
		return nil, err
	}
	defer hangUp(conn)
	current, _, err := identify(ctx, conn)
	if err != nil {
		return nil, err
	}
	if current != origin {
		return nil, fmt.Errorf("the server is now system %s on timeline %d, and not the one that was followed", current.System, current.Timeline)
	}
	return timelineHistory(ctx, conn, origin.Timeline)
}

// timelineHistory reads a timeline's history file over a replication connection. Timeline 1 has none.
func timelineHistory(ctx context.Context, conn *pgx.Conn, timeline int32) (map[int32]wal.Position, error) {
	ends := map[int32]wal.Position{}
	if timeline == 1 {
		return ends, nil
	}
	file, err := pglogrepl.TimelineHistory(ctx, conn.PgConn(), timeline)
	if sqlState(err) == codeUndefinedFile { // pg_resetwal can start a timeline with no history.
		return ends, nil
	} else if err != nil {
		return nil, fmt.Errorf("reading the history of timeline %d: %w", timeline, err)
	}
	// A line holds an ancestor, the position at which it ended, and a reason.
	for line := range strings.Lines(string(file.Content)) {
		fields := append(strings.Fields(line), "", "")
		if fields[0] == "" || strings.HasPrefix(fields[0], "#") {
			continue
		}
		ancestor, numberErr := strconv.ParseInt(fields[0], 10, 32)
		end, positionErr := wal.Parse(fields[1])
		if numberErr != nil || positionErr != nil {
			return nil, fmt.Errorf("the server's %s has the malformed line %q", file.FileName, line)
		}
		ends[int32(ancestor)] = end
	}
	return ends, nil
}
