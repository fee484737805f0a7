package cdc

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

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
	source          *Source
	conn            *pgx.Conn
	name, sql, slot string
	// claims lists, for each slot, the tables that it needs.
	claims map[string][]schema.OID
}

// withPublication runs work on a number of tables. Each takes statements of its own, and a policy may have thousands,
// so the deadline grows with their number.
func (s *Source) withPublication(ctx context.Context, tables int, work func(context.Context, *publication) error) error {
	if err := s.requireNames(); err != nil {
		return err
	}
	return s.withConnectionFor(ctx, ordinary, s.stepTimeout()+time.Duration(tables)*time.Second/4, func(ctx context.Context, conn *pgx.Conn) error {
		p := &publication{source: s, conn: conn, name: s.config.Publication, sql: s.publicationSQL(), slot: s.config.Slot}
		if _, err := conn.Exec(ctx, `SELECT pg_advisory_lock(hashtextextended('allowset publication ' || $1, 0))`, p.name); err != nil {
			return fmt.Errorf("waiting for another worker to finish with publication %s: %w", p.name, err)
		}
		if err := p.load(ctx); err != nil {
			return err
		}
		return work(ctx, p)
	})
}

func (p *publication) load(ctx context.Context) (err error) {
	p.claims = map[string][]schema.OID{}
	if p.Publication, err = catalog.ReadPublication(ctx, p.conn, p.name); err != nil || !p.ours() {
		return err
	}
	if err := json.Unmarshal([]byte(strings.TrimPrefix(p.Comment, claimsPrefix)), &p.claims); err != nil || p.claims == nil {
		return refuseFor(err, "the comment on publication %s was edited. Run: DROP PUBLICATION %s; and allowset makes it again", p.name, p.sql)
	}
	return nil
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
	err := p.source.alterPublication(ctx, p.conn, "DROP", table, p.Entries[table].SQL, alterTimeout)
	if err != nil && sqlState(err) != codeUndefinedObject { // Watch may have dropped it meanwhile.
		return err
	}
	delete(p.Entries, table)
	return nil
}
