// Package remote sends requests to workers over NATS, by scatter-gather. It caches no answers: package query does.
//
// Say that two shards split the tables, and a caller asks for a set of invoices. The first request goes to all shards.
// One replies that it does not know the table, and the other answers, so later requests go to that one alone.
//
// Each reply carries its leader's epoch, which is a fencing token: once a Conn has heard epoch 8 from a shard, it
// ignores a paused leader that wakes up and replies with epoch 7. Each request carries the highest position that the
// Conn has had from each shard, so a new leader that is still behind waits before it answers.
package remote

import (
	"cmp"
	"crypto/rand"
	"errors"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/wal"
	"github.com/allowset/allowset/internal/transport/wire"
)

// Config says how to reach a deployment.
type Config struct {
	// URL lists NATS servers, separated by commas. It is nats://127.0.0.1:4222 when empty.
	URL string
	// Name is the deployment's: "allowset" when empty.
	Name string
	// Caller is the name under which the connection may ask and get replies.
	// It is the NATS user's when empty, and "anonymous" when there is none.
	Caller string
	// NATS holds credentials, TLS and other options.
	NATS []nats.Option
}

// Conn is a connection to the workers of one deployment. It is safe for concurrent use.
type Conn struct {
	link     *Link
	hosts    string
	subjects wire.Subjects
	caller   string
	inbox    string
	// feed names the Conn's own feed, if it has one.
	feed    string
	running sync.WaitGroup
	closed  chan struct{}
	close   func()

	mu        sync.Mutex
	calls     map[string]*call // by reply subject
	callCount uint64
	owners    map[string]string // the shard of each table, as questions spell it
	shards    map[string]*shard
	fellBack  time.Time // when a worker last refused version 2
}

// shard is the most that the Conn has heard from one shard.
type shard struct {
	position wal.Position
	epoch    uint64
	heard    time.Time
}

// epochMemory is how long a silent leader keeps earlier ones out. Epochs can start over
// when the stream is lost, and that must not shut the next leader out for good.
const epochMemory = time.Minute

// Connect returns a Conn, also when NATS is not up yet.
func Connect(config Config) (*Conn, error) {
	name, urls := cmp.Or(config.Name, wire.DefaultName), cmp.Or(config.URL, nats.DefaultURL)
	servers, err := parseURLs(urls)
	if err = cmp.Or(err, wire.CheckToken("the name", name)); err != nil {
		return nil, err
	}
	conn, err := Dial(urls, config.NATS...)
	if err != nil {
		return nil, err
	}
	c := &Conn{
		hosts: hosts(servers), subjects: wire.Subjects(name),
		caller: cmp.Or(config.Caller, userName(conn, servers), wire.Anonymous),
		closed: make(chan struct{}),
		calls:  map[string]*call{}, owners: map[string]string{}, shards: map[string]*shard{},
	}
	c.inbox = wire.Inbox(c.caller) + rand.Text() + "."
	c.link = Borrow(conn, c.noteRefusal)
	c.close = sync.OnceFunc(func() { close(c.closed); c.link.Close(); conn.Close(); c.running.Wait() })
	if err = wire.CheckToken("the caller's name", c.caller); err == nil {
		// Only what was asked for arrives here, and a set may be of any size.
		_, err = c.link.subscribe(&subscription{subject: c.inbox + "*", handler: c.receive, pendingBytes: -1})
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Close ends the connection, and every call in progress.
func (c *Conn) Close() { c.close() }

// Closed is closed by Close.
func (c *Conn) Closed() <-chan struct{} { return c.closed }

// ErrClosed is the answer after Close.
var ErrClosed = access.Errorf(access.Invalid, "the client is closed")

// noteRefusal turns NATS's report of a missing permission, which comes out of band, into the error of the calls it stops.
func (c *Conn) noteRefusal(err error) {
	if !errors.Is(err, nats.ErrPermissionViolation) {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, call := range c.calls {
		if strings.Contains(err.Error(), "Subscription") || strings.Contains(err.Error(), strconv.Quote(call.subject)) {
			call.push(arrival{err: c.notPermitted(err)})
		}
	}
}

func (c *Conn) notPermitted(cause error) error {
	return access.Errorf(access.Invalid,
		"NATS does not let caller %q do this: check the deployment's name, and use an admin's credentials for admin commands (%w)", c.caller, cause)
}

// Floor returns the highest position heard from a shard. No later answer may be before it.
func (c *Conn) Floor(name string) wal.Position {
	c.mu.Lock()
	defer c.mu.Unlock()
	if known := c.shards[name]; known != nil {
		return known.position
	}
	return 0
}

func (c *Conn) floors() map[string]wal.Position {
	c.mu.Lock()
	defer c.mu.Unlock()
	floors := make(map[string]wal.Position, len(c.shards))
	for name, known := range c.shards {
		floors[name] = known.position
	}
	return floors
}

// admit notes what a leader says, and reports false when a later leader has been heard.
func (c *Conn) admit(name string, epoch uint64, position wal.Position) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	known := c.shards[name]
	if known == nil {
		known = &shard{}
		c.shards[name] = known
	}
	if epoch < known.epoch && time.Since(known.heard) < epochMemory {
		return false
	}
	known.epoch, known.position, known.heard = epoch, max(known.position, position), time.Now()
	return true
}

// rewind lowers a shard's floor, when PostgreSQL itself has gone back.
func (c *Conn) rewind(name string, position wal.Position) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.shards[name].position = position
}
