package cdc

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/cdc/internal/catalog"
	"github.com/allowset/allowset/internal/core/schema"
)

// claimsPrefix starts the comment on a publication that we made. The claims follow, as JSON.
const claimsPrefix = "Kept by allowset (format 1). The tables that each slot needs: "

// publication is the configured publication, locked against other workers.
type publication struct {
	// Publication is nil if it does not exist.
	*catalog.Publication
	conn            *pgx.Conn
	name, sql, slot string
	claims          map[string][]schema.OID
}

func (s *Source) withPublication(ctx context.Context, work func(context.Context, *publication) error) error {
	if err := s.requireNames(); err != nil {
		return err
	}
	return s.withConnection(ctx, func(ctx context.Context, conn *pgx.Conn) (err error) {
		p := &publication{conn: conn, name: s.config.Publication, sql: s.publicationSQL(), slot: s.config.Slot, claims: map[string][]schema.OID{}}
		if _, err := conn.Exec(ctx, `SELECT pg_advisory_lock(hashtextextended('allowset publication ' || $1, 0))`, p.name); err != nil {
			return fmt.Errorf("waiting for another worker to finish with publication %s: %w", p.name, err)
		}
		if p.Publication, err = catalog.ReadPublication(ctx, conn, p.name); err != nil {
			return err
		}
		if p.ours() {
			if err := json.Unmarshal([]byte(strings.TrimPrefix(p.Comment, claimsPrefix)), &p.claims); err != nil || p.claims == nil {
				return refuse("the comment on publication %s was edited. Run: DROP PUBLICATION %s; and allowset makes it again", p.name, p.sql)
			}
		}
		return work(ctx, p)
	})
}

func (p *publication) ours() bool {
	return p.Publication != nil && p.Owned && strings.HasPrefix(p.Comment, claimsPrefix)
}

// saveClaims runs the statements in first, if any, in the same transaction.
func (p *publication) saveClaims(ctx context.Context, first string) error {
	claims, err := json.Marshal(p.claims)
	if err != nil {
		return err
	}
	comment := claimsPrefix + string(claims)
	if first == "" && comment == p.Comment {
		return nil
	}
	_, err = p.conn.Exec(ctx, first+"COMMENT ON PUBLICATION "+p.sql+" IS '"+strings.ReplaceAll(comment, "'", "''")+"'")
	return err
}

// forgetDroppedSlots may forget a worker that is about to make its slot. That one then finds its tables missing, and publishes again.
func (p *publication) forgetDroppedSlots(ctx context.Context) error {
	var slots []string
	if err := p.conn.QueryRow(ctx, `SELECT ARRAY(SELECT slot_name::text FROM pg_replication_slots)`).Scan(&slots); err != nil {
		return err
	}
	maps.DeleteFunc(p.claims, func(slot string, _ []schema.OID) bool { return slot != p.slot && !slices.Contains(slots, slot) })
	return nil
}

func (p *publication) trim(ctx context.Context) error {
	if err := p.forgetDroppedSlots(ctx); err != nil {
		return err
	}
	if err := p.saveClaims(ctx, ""); err != nil {
		return err
	}
	unclaimed := maps.Clone(p.Entries)
	for _, members := range p.claims {
		for _, oid := range members {
			delete(unclaimed, oid)
		}
	}
	for oid := range unclaimed {
		if err := p.drop(ctx, oid); err != nil {
			return err
		}
	}
	return nil
}

func (p *publication) drop(ctx context.Context, table schema.OID) error {
	err := p.alter(ctx, "DROP", p.Entries[table].SQL)
	if err == nil {
		delete(p.Entries, table)
	}
	return err
}

// alter takes SHARE UPDATE EXCLUSIVE on the table, which neither blocks nor queues the application's reads and writes.
func (p *publication) alter(ctx context.Context, verb, table string) error {
	_, err := p.conn.Exec(ctx, fmt.Sprintf("ALTER PUBLICATION %s %s TABLE ONLY %s", p.sql, verb, table))
	switch sqlState(err) {
	case codeLockNotAvailable:
		return fmt.Errorf("cannot alter publication %s while a schema change or VACUUM holds %s: %w", p.name, table, err)
	case codeUndefinedTable, codeUndefinedSchema:
		return &SchemaChange{fmt.Sprintf("table %s was dropped or renamed", table)}
	}
	return err
}
