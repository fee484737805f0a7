package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

// bareCopy reads the five columns of invoices that the reference policy does, and discards them.
func (b *bench) bareCopy(ctx context.Context) error {
	conn, err := b.pool.Acquire(ctx)
	if err != nil {
		return err
	}
	defer conn.Release()
	_, err = conn.Conn().PgConn().CopyTo(ctx, io.Discard, "COPY invoices (id, organization, warehouse, counterparty, manager) TO STDOUT")
	return err
}

// bareReader follows the database through a temporary slot, and does nothing with what it reads.
type bareReader struct {
	conn *pgconn.PgConn
	slot string
}

// newBareReader makes the slot. The reader sees what is committed from then on.
func (b *bench) newBareReader(ctx context.Context) (*bareReader, error) {
	err := b.exec(ctx, `DROP PUBLICATION IF EXISTS bare;
		CREATE PUBLICATION bare FOR TABLE invoices, counterparties, access_rights, group_members`)
	if err != nil {
		return nil, err
	}
	config, err := pgconn.ParseConfig(b.url)
	if err != nil {
		return nil, err
	}
	config.RuntimeParams["replication"], config.RuntimeParams["wal_sender_timeout"] = "database", "0"
	r := &bareReader{slot: fmt.Sprintf("%s_bare_%d", b.name, b.nextSerial())}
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
