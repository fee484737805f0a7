package cdc

import (
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"
)

func TestOnlyAnEmptiedSocketInALargeTransactionPauses(t *testing.T) {
	const text = "abcdef"
	for name, c := range map[string]struct {
		socket   io.Reader
		unbroken int64
		want     time.Duration
	}{
		"a small transaction":       {iotest.OneByteReader(strings.NewReader(text)), gulpFrom - 1, 0},
		"a large one that piles up": {strings.NewReader(text), gulpFrom, 0},
		"a large one that trickles": {iotest.OneByteReader(strings.NewReader(text)), gulpFrom, 2 * gulpPause},
	} {
		synctest.Test(t, func(t *testing.T) {
			reader, began := gulpReader{socket: c.socket, unbroken: new(atomic.Int64)}, time.Now()
			reader.unbroken.Store(c.unbroken)
			for range 3 {
				if _, err := reader.Read(make([]byte, 2)); err != nil {
					t.Fatal(err)
				}
			}
			if got := time.Since(began); got != c.want {
				t.Errorf("%s: paused for %v, want %v", name, got, c.want)
			}
		})
	}
}
