package cdc_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

// pool imitates the worst pooler: it ignores the startup parameters, and hands its server sessions from one client to the next as they are.
type pool struct {
	address string
	idle    chan *pgconn.HijackedConn
}

func newPool(t *testing.T, db *pgtest.DB, size int) *pool {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	p := &pool{address: listener.Addr().String(), idle: make(chan *pgconn.HijackedConn, size)}
	for range size {
		conn, err := pgconn.Connect(t.Context(), db.URL)
		must(t, err)
		server, err := conn.Hijack()
		must(t, err)
		t.Cleanup(func() { server.Conn.Close() })
		p.idle <- server
	}
	var serving sync.WaitGroup
	t.Cleanup(func() { listener.Close(); serving.Wait() })
	serving.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			serving.Go(func() { p.serve(client) })
		}
	})
	return p
}

func (p *pool) serve(conn net.Conn) {
	defer conn.Close()
	client := pgproto3.NewBackend(conn, conn)
	if first, err := client.ReceiveStartupMessage(); err != nil {
		return
	} else if _, starts := first.(*pgproto3.StartupMessage); !starts {
		return
	}
	server := <-p.idle
	defer func() { p.idle <- server }()
	client.Send(&pgproto3.AuthenticationOk{})
	for name, value := range server.ParameterStatuses {
		client.Send(&pgproto3.ParameterStatus{Name: name, Value: value})
	}
	client.Send(&pgproto3.ReadyForQuery{TxStatus: 'I'})
	// exchange sends what is buffered for the server, and relays its answers.
	exchange := func() {
		for err := server.Frontend.Flush(); err == nil; {
			var answer pgproto3.BackendMessage
			if answer, err = server.Frontend.Receive(); err == nil {
				client.Send(answer)
			}
			if _, ready := answer.(*pgproto3.ReadyForQuery); ready {
				return
			}
		}
	}
	for client.Flush() == nil {
		message, err := client.Receive()
		if _, ends := message.(*pgproto3.Terminate); ends || err != nil {
			break
		}
		server.Frontend.Send(message)
		switch message.(type) {
		case *pgproto3.Query, *pgproto3.Sync:
			exchange()
		}
	}
	server.Frontend.Send(&pgproto3.Query{String: "ROLLBACK"})
	exchange()
}

func TestNothingIsLeftOnAPooledSession(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(docs + `ALTER DATABASE ` + db.Name + ` SET DateStyle = German`)
	const size = 2
	p := newPool(t, db, size)
	url := strings.Replace(db.URL, db.Server.Address(), p.address, 1)
	m := newMirror(t, db, func(c *cdc.Config) { c.URL = url }, "docs")
	m.copy(cdc.NoSlot)
	m.compare()
	_, err := m.source.Setup(m.ctx, "reader", m.selections)
	must(t, err)

	wantError[*cdc.Refusal](t, m.publish(), "pooler")
	_, err = m.source.Teardown(m.ctx)
	wantError[*cdc.Refusal](t, err, "pooler")
	_, err = m.source.Recopy(m.ctx, nil, m.selections)
	wantError[*cdc.Refusal](t, err, "pooler")
	wantError[*cdc.Refusal](t, m.resume(), "pooler")

	for range size {
		conn, err := pgconn.Connect(m.ctx, url)
		must(t, err)
		defer conn.Close(m.ctx)
		results, err := conn.Exec(m.ctx, `SELECT name FROM pg_settings WHERE source = 'session' UNION ALL SELECT statement FROM pg_prepared_statements
			UNION ALL SELECT locktype FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()`).ReadAll()
		if must(t, err); len(results[0].Rows) > 0 {
			t.Errorf("left behind: %q", results[0].Rows)
		}
	}
}

func TestRotatedFilesAreRead(t *testing.T) {
	t.Parallel()
	db := pgtest.Private(t, nil)
	db.Exec(`CREATE ROLE reader LOGIN PASSWORD 'first'`)
	must(t, os.WriteFile(filepath.Join(db.Server.DataDir(), "pg_hba.conf"), []byte("host all postgres all trust\nhost all reader all password\n"), 0o600))
	must(t, db.Server.Restart())
	file := filepath.Join(t.TempDir(), "pgpass")
	write := func(password string) { must(t, os.WriteFile(file, []byte("*:*:*:reader:"+password+"\n"), 0o600)) }
	write("first")
	m := newMirror(t, db, func(c *cdc.Config) { c.URL = db.URLAs("reader") + "&passfile=" + file })

	db.Exec(`ALTER ROLE reader PASSWORD 'second'`)
	_, err := m.source.Catalog(m.ctx)
	wantError[*cdc.Refusal](t, err, "refused the login")
	wantError[*pgconn.PgError](t, err)
	write("second")
	_, err = m.source.Catalog(m.ctx)
	must(t, err)

	// A certificate is read again too: once it is gone, the next connection says so.
	_, key, err := ed25519.GenerateKey(nil)
	must(t, err)
	certificate, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, key.Public(), key)
	must(t, err)
	root := filepath.Join(t.TempDir(), "root.crt")
	must(t, os.WriteFile(root, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), 0o600))
	m = newMirror(t, db, func(c *cdc.Config) {
		c.URL = "postgres://postgres:hunter2@" + db.Server.Address() + "/postgres?sslmode=prefer&sslrootcert=" + root
	})
	must(t, os.Remove(root))
	_, err = m.source.Catalog(m.ctx)
	if wantError[*cdc.Refusal](t, err, "root.crt"); !errors.Is(err, fs.ErrNotExist) || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("got %v", err)
	}
}
