// Package indexer keeps each user's allowed rows in step with PostgreSQL, and durable. It is incremental view
// maintenance over logical replication.
//
// One goroutine, the one in [Indexer.Run], takes committed transactions, has the evaluator say which bits they change,
// publishes the result as a new immutable version, and stores it before PostgreSQL may forget it. Readers take a
// [Snapshot] of the latest version and never wait for that goroutine. Whatever goes wrong, a Snapshot is right for the
// position that it names, or there is none.
//
//	ix, err := indexer.Open(indexer.Config{Postgres: url, PolicyFile: "policy.yaml", DataDir: "data"})
//	go ix.Run(ctx)
//	snapshot, err := ix.Fresh(ctx)
//	allowed, err := snapshot.Filter(indexer.Target{User: "2", Table: "docs"}, []string{"1", "4"})
//
// This package wires together the parts in its internal folder:
//
//	apply       the single writer: follows the stream, pauses a table that it cannot, and recovers from faults
//	version     the index at one position, immutable
//	readstate   what readers see, and waiting for it to be fresh
//	persist     checkpoints, the journal, and restoring them
//	build       the first version of a generation: compile, copy, evaluate
//	catchup     brings work beside the writer up to its position
//	reindex     replaces, repairs or previews a generation while the old one answers
//	policydiff  who gains and loses what between two policies
//	verify      compares the index with PostgreSQL's own answers
//	meter       counters and progress
//	store       blobs, checkpoints and journal records in Badger
//	datadir     the data directory's lock and policy history
//	work        small concurrency helpers
package indexer
