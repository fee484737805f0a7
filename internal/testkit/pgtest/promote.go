package pgtest

// Promoted returns the same database on a promoted replica, which has every commit so far and none of the slots.
// The original keeps running, on the older timeline. It must be on a Private server.
func (db *DB) Promoted() *DB {
	db.t.Helper()
	server, err := db.Server.Replica(db.t.Context())
	if err != nil {
		db.t.Fatal(err)
	}
	db.t.Cleanup(func() {
		if err := server.Stop(); err != nil {
			db.t.Error(err)
		}
	})
	replica := Open(db.t, server, db.Name)
	replica.Await(`SELECT pg_last_wal_replay_lsn() >= $1::pg_lsn`, db.Position().String())
	if err := server.Promote(); err != nil {
		db.t.Fatal(err)
	}
	return replica
}
