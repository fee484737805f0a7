package cdc_test

import (
	"strings"
	"testing"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

func standbyOf(t *testing.T, db *pgtest.DB) *pgtest.DB {
	t.Helper()
	server, err := db.Server.Replica(t.Context())
	must(t, err)
	t.Cleanup(func() { must(t, server.Stop()) })
	return pgtest.Open(t, server, db.Name)
}

func awaitReplay(standby, primary *pgtest.DB) {
	standby.Await(`SELECT pg_last_wal_replay_lsn() >= $1::pg_lsn`, primary.Position().String())
}

// syncSlot has a standby keep a copy of the primary's failover slot, and reports false on a version that cannot.
func syncSlot(t *testing.T, m *mirror, standby *pgtest.DB) bool {
	t.Helper()
	if m.db.Value(`SELECT current_setting('server_version_num')::int < 170000`) == "t" {
		return false
	}
	m.db.Exec(`SELECT pg_create_physical_replication_slot('standby')`)
	for _, setting := range []string{`primary_slot_name = standby`, `hot_standby_feedback = on`, `sync_replication_slots = on`} {
		standby.Exec(`ALTER SYSTEM SET ` + setting)
	}
	standby.Exec(`SELECT pg_reload_conf()`)
	// The copy is kept only once the slot has moved past what the standby has already recycled.
	for standby.Value(`SELECT count(*) FROM pg_replication_slots WHERE synced AND NOT temporary`) == "0" {
		m.db.Exec(bump + `; SELECT pg_log_standby_snapshot()`)
		m.agree()
		m.confirm()
		m.db.Exec(`SELECT pg_sleep(0.1)`)
	}
	return true
}

func TestSwitchover(t *testing.T) {
	t.Parallel()
	old := pgtest.Private(t, nil)
	old.Exec(docs)
	next := standbyOf(t, old)
	// The standby comes first in the URL.
	m := newMirror(t, old, func(c *cdc.Config) {
		c.URL = strings.Replace(c.URL, old.Server.Address(), next.Server.Address()+","+old.Server.Address(), 1)
	}, "docs").start()
	m.watch()
	synced := syncSlot(t, m, next)
	old.Exec(bump)
	m.agree()
	before := m.origin

	m.stop()
	old.Exec(`ALTER SYSTEM SET primary_conninfo = '` + next.URL + `'`)
	awaitReplay(next, old)
	must(t, old.Server.Shutdown())
	must(t, old.Server.ResumeAsStandby())
	wantError[error](t, m.resume(), "none of them answers as a primary")
	must(t, next.Server.Promote())
	m.db = next
	next.Exec(bump)
	if synced {
		// Had the caller seen a commit that the standby missed, it could not go on.
		ahead := *m
		ahead.mark.Position = next.Position()
		wantError[*cdc.ResumeError](t, ahead.resume(), "left timeline 1")
		must(t, m.resume())
		m.agree()
	} else {
		m.wantReason(cdc.SlotMissing)
	}
	if before.Timeline++; m.origin != before {
		t.Errorf("the origin is %+v, want %+v", m.origin, before)
	}

	old.Await(`SELECT NOT EXISTS (SELECT FROM pg_replication_slots WHERE plugin = 'pgoutput')`)
	next.Exec(bump)
	m.agree()
}
