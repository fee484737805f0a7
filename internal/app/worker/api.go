package worker

import (
	"crypto/rand"
	"sync"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/query"
)

// apiCacheBytes bounds the sets that the HTTP API keeps.
const apiCacheBytes = 64 << 20

// apiClient returns the source of the HTTP API's client. That connects at its first use,
// so a worker whose readers are all on NATS does not follow the feed.
func (w *Worker) apiClient() func() (*query.Client, error) {
	var (
		mu     sync.Mutex
		client *query.Client
	)
	w.closers = append(w.closers, func() error {
		mu.Lock()
		defer mu.Unlock()
		if client != nil {
			client.Close()
		}
		return nil
	})
	return func() (_ *query.Client, err error) {
		mu.Lock()
		defer mu.Unlock()
		if w.running.Err() != nil {
			return nil, access.Errorf(access.Unavailable, "this worker is stopping")
		}
		if client == nil {
			client, err = query.Connect(w.config.NATS, query.Config{
				Name: w.config.Index.Name, NATS: w.signIn, CacheBytes: apiCacheBytes, MaxStaleness: w.config.Index.MaxStaleness,
				Caller: "http-" + rand.Text(), // no reader has this name, and so none can read the replies
			})
		}
		if err != nil {
			return nil, access.Errorf(access.Unavailable, "%w", err)
		}
		return client, nil
	}
}
