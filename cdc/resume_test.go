package cdc_test

import (
	"context"
	"errors"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/testkit/faultproxy"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

const bump = `UPDATE docs SET owner = owner + 1; INSERT INTO docs SELECT max(id) + 1, 0 FROM docs`

func (m *mirror) awaitSlot(condition string, args ...any) {
	m.t.Helper()
	m.db.Await(`SELECT `+condition+` FROM pg_replication_slots WHERE database = current_database() AND NOT temporary`, args...)
}

func (m *mirror) confirm() {
	m.t.Helper()
	m.stream.Confirm(m.mark.Position)
	m.awaitSlot(`confirmed_flush_lsn >= $1::pg_lsn`, m.mark.Position.String())
}

func (m *mirror) wantReason(reason cdc.Reason) {
	m.t.Helper()
	err := m.resume()
	if err == nil {
		err = m.catchUp()
	}
	wantError[*cdc.ResumeError](m.t, err, "("+string(reason)+")")
	m.stop()
	m.start().agree()
}

func TestOnlyWhatTheCallerConfirmsIsConfirmed(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(docs + `CREATE TABLE noise (n int)`)
	m := follow(t, db, "docs")
	start := m.mark.Position.String()
	db.Exec(bump)
	m.agree()
	db.Await(`SELECT write_lsn >= $1::pg_lsn FROM pg_stat_replication WHERE application_name = $2`, m.mark.Position.String(), db.Name)
	m.awaitSlot(`confirmed_flush_lsn = $1::pg_lsn`, start)

	must(t, m.resume())
	db.Exec(bump)
	m.agree()

	// Writes to other tables reach us as bare positions, which let an idle slot move on.
	db.Exec(`INSERT INTO noise SELECT generate_series(1, 1000)`)
	must(t, m.reach(db.Position()))
	m.confirm()
}

func TestResumesAfterRestartAndCrash(t *testing.T) {
	t.Parallel()
	db := pgtest.Private(t, nil)
	db.Exec(docs)
	m := follow(t, db, "docs")
	for _, fault := range []func() error{db.Server.Crash, db.Server.Restart, db.Server.Crash} {
		db.Exec(bump)
		m.agree()
		m.confirm()
		db.Exec(bump)
		must(t, fault()) // A shutdown must not wait for us to confirm that.
		must(t, m.resume())
		m.agree()
	}
}

func TestSlotFaultsAskForANewCopy(t *testing.T) {
	t.Parallel()
	const drop = `SELECT pg_drop_replication_slot('postgres')`
	db := pgtest.Private(t, map[string]string{"max_slot_wal_keep_size": "32MB"})
	db.Exec(docs)
	m := follow(t, db, "docs")
	for _, c := range []struct {
		reason cdc.Reason
		fault  []string
	}{
		{cdc.SlotMissing, []string{drop}},
		{cdc.SlotAhead, []string{drop, `SELECT pg_create_logical_replication_slot('postgres', 'pgoutput')`}},
		{cdc.SlotAhead, []string{`SELECT pg_replication_slot_advance('postgres', pg_current_wal_flush_lsn())`}},
		{cdc.SlotLost, append(strings.Split(strings.Repeat(bump+"; SELECT pg_switch_wal()\n", 4), "\n"), `CHECKPOINT`)},
	} {
		m.stop()
		m.awaitSlot(`NOT active`)
		db.Exec(bump)
		for _, sql := range c.fault {
			db.Exec(sql)
		}
		m.wantReason(c.reason)
	}
	m.origin.System += "0"
	m.wantReason(cdc.OtherServer)
	m.origin.Database++
	m.wantReason(cdc.OtherServer)
	m.origin.Timeline++
	m.wantReason(cdc.Restored)
}

func TestRestoredServerIsNoticed(t *testing.T) {
	t.Parallel()
	db := pgtest.Private(t, nil)
	db.Exec(docs + `CREATE TABLE noise (n int)`)
	m := follow(t, db, "docs")
	data, backup := db.Server.DataDir(), db.Server.DataDir()+".backup"
	offline := func(script string) {
		m.stop()
		must(t, db.Server.Shutdown())
		must(t, exec.Command("sh", "-c", script, "sh", data, backup).Run())
		must(t, db.Server.Resume())
	}
	const noise = `INSERT INTO noise SELECT generate_series(1, 20000)`
	// The restored server is behind us, or has written past us: on other tables only, or on ours too.
	for _, afterwards := range [][]string{nil, {noise}, {bump, noise}} {
		offline(`cp -a "$1" "$2"`)
		must(t, m.resume())
		db.Exec(`INSERT INTO noise SELECT generate_series(1, 1000);` + bump)
		m.agree()
		offline(`rm -r "$1" && mv "$2" "$1"`)
		for _, sql := range afterwards {
			db.Exec(sql)
		}
		m.wantReason(cdc.Restored)
	}
}

func TestCutAndStalledConnections(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(docs)
	proxy := faultproxy.New(t, db.Server.Address())
	m := newMirror(t, db, func(c *cdc.Config) {
		c.URL, c.StallTimeout = strings.Replace(c.URL, db.Server.Address(), proxy.Address(), 1), 2*time.Second
	}, "docs").start()
	for word, fault := range map[string]func(){"lost the replication connection": proxy.Cut, "silent": proxy.Stall} {
		fault()
		db.Exec(bump)
		wantError[error](t, m.reach(db.Position()), word)
		if err := m.catchUp(); err == nil {
			t.Error("a check passed on a stream that has ended")
		}
		must(t, m.resume())
		m.agree()
	}
	proxy.SetDown(true)
	if err := m.resume(); !errors.Is(err, cdc.ErrUnreachable) {
		t.Errorf("got %v", err)
	}
}

func TestBusyCallerKeepsItsConnection(t *testing.T) {
	t.Parallel()
	db := pgtest.Private(t, map[string]string{"wal_sender_timeout": "100ms"})
	db.Exec(`CREATE TABLE big (id serial PRIMARY KEY, body text)`)
	m := newMirror(t, db, func(c *cdc.Config) { c.StallTimeout = 2 * time.Second }, "big:id").start()
	for range 4 {
		db.Exec(`INSERT INTO big (body) SELECT repeat('x', 1500) FROM generate_series(1, 4000)`)
	}
	// Nobody takes a batch until we have reported to the server for longer than either side's timeout.
	db.Await(`SELECT reply_time > $1::timestamptz + '3s' FROM pg_stat_replication`, db.Value(`SELECT now()`))
	first := m.nextTransactions()
	defer first.Release()
	if n := len(first.Transactions); n != 2 {
		t.Fatalf("read ahead by %d transactions of 6 MB", n)
	}
	for _, transaction := range first.Transactions {
		must(t, transaction.Apply(m.projection, m))
	}
	m.agree()
}

func TestSecondReaderIsTurnedAway(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(docs)
	first := follow(t, db, "docs")
	second := newMirror(t, db, func(c *cdc.Config) { c.StallTimeout = 2 * time.Second }, "docs")
	_, err := second.source.Snapshot(second.ctx, cdc.NewSlot, second.selections)
	wantError[error](t, err, "in use", "another worker")

	cancelled, cancel := context.WithCancel(first.ctx)
	cancel()
	_, _ = first.stream.Check(cancelled, first.fingerprint)
	db.Exec(bump)
	first.agree()
}
