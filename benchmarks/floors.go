package main

import (
	"context"
	"encoding/binary"
	"errors"
	"strings"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/allowset/allowset/internal/app/measure"
)

// byteCounter discards what is written to it.
type byteCounter int64

func (c *byteCounter) Write(data []byte) (int, error) {
	*c += byteCounter(len(data))
	return len(data), nil
}

// bareCopy reads the columns that the policy does, several times, and discards them. It also returns their size.
func (b *bench) bareCopy(ctx context.Context, times int) (copies, size measure.Series, err error) {
	conn, err := b.pool.Acquire(ctx)
	if err != nil {
		return copies, size, err
	}
	defer conn.Release()
	var copied byteCounter
	copyAll := func() error {
		copied = 0
		for _, table := range b.copied {
			if _, err := conn.Conn().PgConn().CopyTo(ctx, &copied, "COPY "+table+" TO STDOUT"); err != nil {
				return err
			}
		}
		return nil
	}
	// The first copy fills PostgreSQL's buffers, and is not timed.
	copies, err = measure.Timings("bare COPY"), copyAll()
	for i := 0; i < times && err == nil; i++ {
		err = copies.Time(copyAll)
	}
	return copies, measure.Single("bare COPY", measure.Bytes, int64(copied)), err
}

// bareReader follows the database through a temporary slot, and does nothing with what it reads.
type bareReader struct {
	conn *pgconn.PgConn
	slot string
}

// newBareReader makes the slot. The reader sees what is committed from then on.
func (b *bench) newBareReader(ctx context.Context) (*bareReader, error) {
	var tables []string
	for _, copied := range b.copied {
		tables = append(tables, strings.Fields(copied)[0])
	}
	err := b.exec(ctx, "DROP PUBLICATION IF EXISTS bare; CREATE PUBLICATION bare FOR TABLE "+strings.Join(tables, ", "))
	if err != nil {
		return nil, err
	}
	config, err := pgconn.ParseConfig(b.url)
	if err != nil {
		return nil, err
	}
	config.RuntimeParams["replication"], config.RuntimeParams["wal_sender_timeout"] = "database", "0"
	r := &bareReader{slot: b.name + "_bare_" + b.nextSeed()}
	if r.conn, err = pgconn.ConnectConfig(ctx, config); err != nil {
		return nil, err
	}
	if _, err = pglogrepl.CreateReplicationSlot(ctx, r.conn, r.slot, "pgoutput", pglogrepl.CreateReplicationSlotOptions{Temporary: true}); err != nil {
		r.close()
		return nil, err
	}
	return r, nil
}

func (r *bareReader) close() { r.conn.Close(context.Background()) }

// follow calls committed with each transaction's ID until that returns false.
func (r *bareReader) follow(ctx context.Context, committed func(xid uint32) bool) error {
	options := pglogrepl.StartReplicationOptions{PluginArgs: []string{"proto_version '1'", "publication_names 'bare'"}}
	if err := pglogrepl.StartReplication(ctx, r.conn, r.slot, 0, options); err != nil {
		return err
	}
	// Watching ctx for each message would slow the floor down.
	defer context.AfterFunc(ctx, func() { _ = r.conn.Conn().SetDeadline(time.Now()) })()
	var xid uint32
	for {
		message, err := r.conn.ReceiveMessage(context.Background())
		if err != nil {
			return errors.Join(ctx.Err(), err)
		}
		data, isData := message.(*pgproto3.CopyData)
		if !isData || data.Data[0] != pglogrepl.XLogDataByteID {
			continue
		}
		record, err := pglogrepl.ParseXLogData(data.Data[1:])
		if err != nil {
			return err
		}
		switch body := record.WALData; pglogrepl.MessageType(body[0]) {
		case pglogrepl.MessageTypeBegin:
			xid = binary.BigEndian.Uint32(body[len(body)-4:])
		case pglogrepl.MessageTypeCommit:
			if !committed(xid) {
				return nil
			}
		}
	}
}
