package cdc

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"slices"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/cdc/internal/catalog"
	"github.com/allowset/allowset/cdc/internal/charset"
	"github.com/allowset/allowset/internal/core/schema"
)

// Config says which database to follow, and under what names.
type Config struct {
	// URL is a PostgreSQL URL or keyword string. The PG* variables apply, and the password file and
	// certificates are read for each connection. Of several hosts, the primary is used.
	URL string
	// Publication may be shared by workers that have different Slots. A Source that only reads the catalog
	// and takes NoSlot snapshots needs neither.
	Publication, Slot string
	// SpoolDir holds transactions too large for memory. Empty means the system's temporary directory.
	SpoolDir string
	// StallTimeout is how long a silent server is trusted to be alive. Zero means 15 seconds.
	StallTimeout time.Duration
	// SetIdentity lets Publish alter a table that has no replica identity. It gets that of a suitable unique index, or else FULL.
	SetIdentity bool
}

// Source is a database to follow. It keeps no connection of its own, and is safe for concurrent use.
type Source struct {
	config Config
	// sender is the process that served our last stream. After a cut connection it may still hold the slot.
	sender atomic.Int32
	// lastStream is the last stream that opened, and streamOpened gets a token each time one does.
	lastStream   atomic.Pointer[Stream]
	streamOpened chan struct{}
	// descriptions outlasts a stream, since a caller may keep transactions across a reconnection.
	descriptions *catalog.Descriptions
	// decoder converts from the database's encoding, once a stream has needed that.
	decoder atomic.Pointer[charset.Decoder]
	// published says that the publication has been there since this Source was made.
	published atomic.Bool
	notices   *notices
}

// Slot names reach the replication protocol unquoted, and PostgreSQL allows no others.
var validSlot = regexp.MustCompile(`^[a-z_][a-z0-9_]{0,62}$`)

// New checks a Config, without connecting.
func New(config Config) (*Source, error) {
	config.StallTimeout = cmp.Or(config.StallTimeout, 15*time.Second)
	if _, err := config.parseURL(); err != nil {
		return nil, err
	}
	for _, name := range []string{config.Slot, config.Publication} {
		if name != "" && !validSlot.MatchString(name) {
			return nil, refuse("%q cannot name a slot or publication: use up to 63 lower-case letters, digits and underscores, with no digit first", name)
		}
	}
	return &Source{
		config: config, streamOpened: make(chan struct{}, 1),
		descriptions: &catalog.Descriptions{}, notices: &notices{entries: map[*notice][]string{}},
	}, nil
}

// Catalog describes every table, view and function of the database. It works through a pooler.
func (s *Source) Catalog(ctx context.Context) (*schema.Catalog, error) {
	var found *schema.Catalog
	err := s.withConnection(ctx, poolable, func(ctx context.Context, conn *pgx.Conn) error {
		return inSnapshot(ctx, conn, func() error {
			state, err := catalog.Read(ctx, conn, nil)
			if err != nil {
				return err
			}
			found = state.Catalog()
			found.Definitions, err = catalog.ReadDefinitions(ctx, conn, found.Tables)
			return err
		})
	})
	if err != nil {
		return nil, err
	}
	return found, nil
}

// tablesOf is never nil, which catalog.Read would take for all tables.
func tablesOf(selections []schema.Selection) []schema.OID {
	tables := make([]schema.OID, len(selections))
	for i, selection := range selections {
		tables[i] = selection.Table.OID
	}
	return tables
}

func membersOf(selections []schema.Selection) []schema.OID {
	var members []schema.OID
	for _, selection := range selections {
		members = append(members, selection.Table.Members...)
	}
	slices.Sort(members)
	return slices.Compact(members)
}

func (s *Source) requireNames() error {
	if s.config.Slot == "" || s.config.Publication == "" {
		return refuse("following a database takes the names of a slot and a publication")
	}
	return nil
}

// publicationSQL is quoted because the name may be a keyword.
func (s *Source) publicationSQL() string { return fmt.Sprintf("%q", s.config.Publication) }
