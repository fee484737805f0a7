// Package cdc is change data capture for PostgreSQL: a consistent copy of some tables, and then every transaction
// that commits after it, in order, with no gap and no repeat. It uses logical replication with the pgoutput plugin.
//
// # Following tables
//
// Suppose that a caller wants the columns id and owner of docs. With error handling left out:
//
//	catalog, _ := source.Catalog(ctx)
//	selections := choose(catalog)                        // docs (id, owner)
//	source.Publish(ctx, selections)                      // ALTER PUBLICATION … ADD TABLE docs
//	snapshot, _ := source.Snapshot(ctx, NewSlot, selections)
//	snapshot.Copy(ctx, local.Insert)                     // every row as of snapshot.Mark
//	snapshot.Close()
//
//	stream, _ := source.Stream(ctx, snapshot.Origin, snapshot.Mark)
//	fingerprint, projection := snapshot.Fingerprint, NewProjection(selections)
//	for {
//		batch, _ := stream.Next(ctx)
//		fingerprint, _ = stream.CheckSchema(ctx, fingerprint)
//		for _, transaction := range batch.Transactions {
//			transaction.Apply(projection, local)
//		}
//		batch.Release()
//		local.Store(batch.Mark, fingerprint)
//		stream.Confirm(batch.Mark.Position)              // PostgreSQL may now forget that WAL
//	}
//
// # Schema changes
//
// ALTER TABLE docs ALTER owner TYPE int USING 0 changes every row and streams none. So a position counts only once the
// catalog has been checked after it. A [Fingerprint] holds the versions of the catalog rows that the copy rests on.
//
// [Stream.CheckSchema] fails as soon as any table has changed. [Stream.Inspect] only stops that table in the fingerprint, so that the
// others can go on. [Source.Recopy] then copies just the rows that are in doubt, which may be none, and joins them to the same stream.
//
// # Errors
//
// A [*Refusal] needs a person. After a [*SchemaChange] or a [*ResumeError], copy again. Any other error is transient:
// close the stream and open another.
//
// A published table with no replica identity rejects the application's updates. Run [Source.Watch] for as long as tables are published.
package cdc
