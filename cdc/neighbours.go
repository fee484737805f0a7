package cdc

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// OtherSlots lists the database's slots that could be another worker's. Any program that uses pgoutput has one like them.
func (s *Source) OtherSlots(ctx context.Context) (slots []string, err error) {
	err = s.withConnection(ctx, poolable, func(ctx context.Context, conn *pgx.Conn) error {
		return conn.QueryRow(ctx, `
			SELECT ARRAY(SELECT slot_name::text FROM pg_replication_slots
				WHERE database = current_database() AND plugin = 'pgoutput' AND NOT temporary AND slot_name <> $1)`, s.config.Slot).Scan(&slots)
	})
	return slots, err
}
