// Package cdc follows PostgreSQL tables: a consistent copy, then every committed transaction after it, with no gap and no repeat.
//
// A worker reads the [Source.Catalog], chooses its selections, and calls [Source.Publish]. [Source.Snapshot] makes the slot and
// copies the tables as of one [Mark]; [Source.Stream] continues from there, or from any later Mark that the worker has stored.
// Some schema changes alter data and send no rows, so a position counts only once [Stream.CheckSchema] has passed after it.
//
// A [*Refusal] needs a person. After a [*SchemaChange] or a [*ResumeError], copy again. Any other error is transient:
// close the stream and open another.
package cdc

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/cdc/internal/catalog"
	"github.com/allowset/allowset/internal/core/schema"
)

// Config says which database to follow, and under what names.
type Config struct {
	// URL is a PostgreSQL URL or keyword string. The PG* variables and the password file apply.
	URL string
	// Publication may be shared by workers that have different Slots. A Source that only reads the catalog
	// and takes NoSlot snapshots needs neither.
	Publication, Slot string
	// SpoolDir holds transactions too large for memory. Empty means the system's temporary directory.
	SpoolDir string
	// StallTimeout is how long a silent server is trusted to be alive. Zero means 15 seconds.
	StallTimeout time.Duration
}

// Source is a database to follow. It keeps no connection of its own, and is safe for concurrent use.
type Source struct {
	config     Config
	connection *pgx.ConnConfig
	// sender is the process that served our last stream. After a cut connection it may still hold the slot.
	sender atomic.Uint32
}

// Slot names reach the replication protocol unquoted, and PostgreSQL allows no others.
var validSlot = regexp.MustCompile(`^[a-z_][a-z0-9_]{0,62}$`)

// New checks a Config, without connecting.
func New(config Config) (*Source, error) {
	connection, err := pgx.ParseConfig(config.URL)
	if err != nil {
		// The driver's message quotes the URL, and cannot always find the password in a malformed one.
		return nil, refuse("the PostgreSQL URL cannot be read, or names a certificate file that cannot: write it like " +
			"postgres://user:password@host:5432/database, with any of @ : / ? # %% in the password percent-encoded")
	}
	for _, name := range []string{config.Slot, config.Publication} {
		if name != "" && !validSlot.MatchString(name) {
			return nil, refuse("%q cannot name a slot or publication: use up to 63 lower-case letters, digits and underscores, with no digit first", name)
		}
	}
	config.StallTimeout = cmp.Or(config.StallTimeout, 15*time.Second)
	connection.ConnectTimeout = cmp.Or(connection.ConnectTimeout, config.StallTimeout)
	connection.RuntimeParams["application_name"] = cmp.Or(connection.RuntimeParams["application_name"], config.Slot, "allowset")
	return &Source{config: config, connection: connection}, nil
}

// Catalog describes every table and view of the database.
func (s *Source) Catalog(ctx context.Context) (*schema.Catalog, error) {
	var state *catalog.State
	err := s.withConnection(ctx, func(ctx context.Context, conn *pgx.Conn) error {
		return atOneMoment(ctx, conn, func() (err error) {
			state, err = catalog.Read(ctx, conn, nil)
			return err
		})
	})
	if err != nil {
		return nil, err
	}
	return state.Catalog(), nil
}

// readSelected reads the catalog of the selections and returns them as they are now, unless they have changed in a way that matters.
func readSelected(ctx context.Context, conn *pgx.Conn, selections []schema.Selection) (*catalog.State, []schema.Selection, error) {
	roots := make([]schema.OID, len(selections))
	for i, selection := range selections {
		roots[i] = selection.Table.OID
	}
	state, err := catalog.Read(ctx, conn, roots)
	if err != nil {
		return nil, nil, err
	}
	current, change := state.Reselect(selections)
	if change != "" {
		return nil, nil, &SchemaChange{change}
	}
	return state, current, nil
}

func (s *Source) requireNames() error {
	if s.config.Slot == "" || s.config.Publication == "" {
		return refuse("following a database takes the names of a slot and a publication")
	}
	return nil
}

// publicationSQL is quoted because the name may be a keyword.
func (s *Source) publicationSQL() string { return fmt.Sprintf("%q", s.config.Publication) }
