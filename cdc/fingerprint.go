package cdc

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/cdc/internal/catalog"
	"github.com/allowset/allowset/internal/core/schema"
)

// Fingerprint records, table by table, the schema and publication that a copy of some selections rests on. It is immutable, and stored as JSON.
type Fingerprint struct{ print catalog.Fingerprint }

// MarshalJSON writes a form that carries its version.
func (f Fingerprint) MarshalJSON() ([]byte, error) { return f.print.MarshalJSON() }

// UnmarshalJSON is the inverse of MarshalJSON.
func (f *Fingerprint) UnmarshalJSON(data []byte) error { return f.print.UnmarshalJSON(data) }

// Changes lists the tables that are stopped, and why. A table stays stopped until With replaces it or Only drops it.
func (f *Fingerprint) Changes() (changes []SchemaChange) {
	for _, change := range f.print.Changes() {
		changes = append(changes, *schemaChange(change))
	}
	return changes
}

// Spoil returns a fingerprint in which a table is stopped, and from which [Source.Recopy] copies all of that table.
func (f *Fingerprint) Spoil(table schema.OID, why string) *Fingerprint {
	return f.successor(f.print.Spoil([]schema.OID{table}, why))
}

// With returns a fingerprint with newer's tables added, or in place of f's own.
func (f *Fingerprint) With(newer *Fingerprint) *Fingerprint {
	return f.successor(f.print.With(&newer.print))
}

// Only returns a fingerprint without the tables that are not listed.
func (f *Fingerprint) Only(tables []schema.OID) *Fingerprint {
	return f.successor(f.print.Only(tables))
}

// successor returns f itself if next is f's own content, so that callers can tell by the pointer whether to store it.
func (f *Fingerprint) successor(next *catalog.Fingerprint) *Fingerprint {
	if next == &f.print {
		return f
	}
	return &Fingerprint{*next}
}

// firstChange returns nil if no table is stopped.
func (f *Fingerprint) firstChange() error {
	if changes := f.print.Changes(); len(changes) > 0 {
		return schemaChange(changes[0])
	}
	return nil
}

// compare reads the catalog again, and stops the tables that have changed.
func (f *Fingerprint) compare(ctx context.Context, conn *pgx.Conn, publication string) (now *Fingerprint, watch *catalog.Watch, err error) {
	var next *catalog.Fingerprint
	err = inSnapshot(ctx, conn, func() (err error) {
		next, watch, err = f.print.Compare(ctx, conn, publication)
		return err
	})
	switch {
	case errors.Is(err, catalog.ErrNoPublication):
		return nil, nil, &SchemaChange{What: err.Error(), cause: err}
	case err != nil:
		return nil, nil, err
	}
	return f.successor(next), watch, nil
}
