package cdc

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// failoverSlotsFrom is the first version whose standbys can keep a copy of a logical slot.
const failoverSlotsFrom = 17

// standbyInterval is the time between two visits to the URL's other servers.
const standbyInterval = 15 * time.Second

// enableFailover marks a slot that was made without it, by an older allowset or on an older server, for copying to standbys.
func (s *Source) enableFailover(ctx context.Context, conn *pgx.Conn, slot *slotState) error {
	if slot.failover || majorVersion(conn) < failoverSlotsFrom {
		return nil
	}
	if err := conn.PgConn().Exec(ctx, `ALTER_REPLICATION_SLOT "`+s.config.Slot+`" (FAILOVER)`).Close(); err != nil {
		return fmt.Errorf("marking replication slot %s for failover: %w", s.config.Slot, err)
	}
	return nil
}

// dropSlotsOnStandbys visits the URL's servers when a stream opens, and then from time to time.
// A primary that has become a standby still has our slot, which would keep WAL there for ever.
func (s *Source) dropSlotsOnStandbys(ctx context.Context, log *slog.Logger) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.streamOpened:
		case <-time.After(standbyInterval):
		}
		config, err := s.config.parseURL()
		if err != nil || len(addresses(config)) < 2 {
			continue
		}
		for _, address := range addresses(config) {
			switch dropped, err := s.dropSlotOnStandby(ctx, onlyAt(config, address)); {
			case dropped:
				log.Info("dropped the replication slot on a former primary", "server", address, "slot", s.config.Slot)
			case err != nil && ctx.Err() == nil && !errors.Is(err, ErrUnreachable):
				log.Debug("cannot look for the replication slot on another server", "server", address, "error", err)
			}
		}
	}
}

// onlyAt narrows a configuration to one of its servers, primary or not.
func onlyAt(config *pgx.ConnConfig, address string) *pgx.ConnConfig {
	config = config.Copy()
	ways := slices.DeleteFunc(attempts(config), func(attempt *pgconn.FallbackConfig) bool { return addressOf(attempt) != address })
	config.Host, config.Port, config.TLSConfig, config.Fallbacks, config.ValidateConnect = ways[0].Host, ways[0].Port, ways[0].TLSConfig, ways[1:], nil
	return config
}

// dropSlotOnStandby acts only while a stream is open, and so has another server's slot to read. It leaves alone
// a standby of another system, and the copy of a failover slot that a standby keeps.
func (s *Source) dropSlotOnStandby(ctx context.Context, config *pgx.ConnConfig) (dropped bool, err error) {
	stream := s.lastStream.Load()
	if stream == nil || stream.life.Err() != nil {
		return false, nil
	}
	conn, err := s.connectTo(ctx, config, ordinary)
	if err != nil {
		return false, err
	}
	defer hangUp(conn)
	ctx, cancel := context.WithTimeout(ctx, s.config.StallTimeout)
	defer cancel()
	result, err := conn.Exec(ctx, `
		SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots s
		WHERE slot_name = $1 AND datoid = $2 AND plugin = 'pgoutput' AND NOT active AND to_jsonb(s)->>'synced' IS DISTINCT FROM 'true'
			AND pg_is_in_recovery() AND (SELECT `+systemIdentifier+`) = $3`, s.config.Slot, stream.origin.Database, stream.origin.System)
	return result.RowsAffected() > 0, err
}
