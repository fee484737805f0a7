// Package faultproxy is a TCP proxy on loopback through which tests cut and stall their own connections.
package faultproxy

import (
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Proxy forwards connections to one address.
type Proxy struct {
	listener net.Listener
	running  sync.WaitGroup
	// flowing is locked for as long as clients are made to read nothing.
	flowing sync.RWMutex

	mu    sync.Mutex
	links map[*link]bool
	down  bool
}

type link struct {
	client, server net.Conn
	stalled, slow  atomic.Bool
}

// New starts a proxy that ends with the test.
func New(t testing.TB, target string) *Proxy {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	p := &Proxy{listener: listener, links: map[*link]bool{}}
	p.running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			p.running.Go(func() { p.serve(client, target) })
		}
	})
	t.Cleanup(func() {
		listener.Close()
		p.SetDown(true)
		p.running.Wait()
	})
	return p
}

// Address is the host and port to connect to.
func (p *Proxy) Address() string { return p.listener.Addr().String() }

func (p *Proxy) serve(client net.Conn, target string) {
	defer client.Close()
	server, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	defer server.Close()
	l := &link{client: client, server: server}
	p.mu.Lock()
	if p.down {
		p.mu.Unlock()
		return
	}
	p.links[l] = true
	p.mu.Unlock()
	var both sync.WaitGroup
	both.Go(func() { l.forward(client, server, new(sync.RWMutex)) })
	l.forward(server, client, &p.flowing)
	both.Wait()
	p.mu.Lock()
	delete(p.links, l)
	p.mu.Unlock()
}

func (l *link) forward(from, to net.Conn, flowing *sync.RWMutex) {
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		if !l.stalled.Load() && n > 0 {
			flowing.RLock()
			l.write(to, buffer[:n])
			flowing.RUnlock()
		}
		if err != nil {
			break
		}
	}
	if !l.stalled.Load() {
		to.Close()
	}
}

// write ignores a failure, since the other direction's read fails too.
func (l *link) write(to net.Conn, data []byte) {
	if to != l.client || !l.slow.Load() {
		_, _ = to.Write(data)
		return
	}
	for piece := range slices.Chunk(data, 100) {
		if _, err := to.Write(piece); err != nil {
			return
		}
		time.Sleep(100 * time.Millisecond)
	}
}

// Trickle passes on a kilobyte a second of what the server sends, on the connection that it sees coming from a port.
func (p *Proxy) Trickle(port int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for l := range p.links {
		if int(netip.MustParseAddrPort(l.server.LocalAddr().String()).Port()) == port {
			l.slow.Store(true)
		}
	}
}

// Cut closes the connections that are open now.
func (p *Proxy) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for l := range p.links {
		l.client.Close()
		l.server.Close()
	}
}

// Stall makes the connections that are open now swallow everything for good, their closing included, as a firewall that has forgotten them does.
func (p *Proxy) Stall() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for l := range p.links {
		l.stalled.Store(true)
	}
}

// Hold stops taking what the server sends until release is called, as a client that is too slow does.
func (p *Proxy) Hold() (release func()) {
	p.flowing.Lock()
	return sync.OnceFunc(p.flowing.Unlock)
}

// SetDown cuts every connection and turns new ones away, or lets them through again.
func (p *Proxy) SetDown(down bool) {
	p.mu.Lock()
	p.down = down
	p.mu.Unlock()
	if down {
		p.Cut()
	}
}
