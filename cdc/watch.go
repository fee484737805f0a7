package cdc

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	watchInterval = 250 * time.Millisecond
	// adviceInterval is the time between two looks at the server's settings and the slot.
	adviceInterval = 2 * time.Second
)

// Watch keeps the publication and the slot from harming the database, until ctx ends. Run it whether or not a stream is open.
//
// It takes a table that has lost its replica identity out of our own publication, so that the application can update it again.
// It drops our slot on a former primary. It keeps [Source.Warnings] up to date, and logs each new one.
func (s *Source) Watch(ctx context.Context, log *slog.Logger) {
	if s.requireNames() != nil {
		return
	}
	// Even a worker that stops at once, as for an error in its policy, lets go of such tables first.
	first, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*keylessTimeout)
	w := &watcher{source: s, log: log, advice: s.notices.open(), keyless: s.notices.open()}
	defer w.advice.set()
	defer w.keyless.set()
	_ = s.withConnection(first, ordinary, w.look) // The loop tries again.
	cancel()

	var helpers sync.WaitGroup
	defer helpers.Wait()
	helpers.Go(func() { s.dropSlotsOnStandbys(ctx, log) })
	helpers.Go(func() { s.logWarnings(ctx, log) })
	for {
		// The caller's own steps report a server that cannot be reached.
		if err := w.connectAndWatch(ctx); ctx.Err() == nil {
			log.Debug("cannot watch the publication", "error", err)
		}
		if pause(ctx, 4*watchInterval) != nil {
			return
		}
	}
}

type watcher struct {
	source          *Source
	log             *slog.Logger
	advice, keyless *notice
	advised         time.Time
}

func (w *watcher) connectAndWatch(ctx context.Context) error {
	conn, err := w.source.connect(ctx, ordinary)
	if err != nil {
		return err
	}
	defer hangUp(conn)
	for err == nil {
		if err = w.look(ctx, conn); err == nil {
			err = pause(ctx, watchInterval)
		}
	}
	return err
}

func (w *watcher) look(ctx context.Context, conn *pgx.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, w.source.config.StallTimeout)
	defer cancel()
	released, err := w.source.releaseKeyless(ctx, conn)
	for _, table := range released {
		w.log.Warn("took a table out of the publication, because it has lost its replica identity and the application could not update it", "table", table)
	}
	if _, locked := errors.AsType[*lockedError](err); locked {
		w.keyless.set(err.Error())
	} else if w.keyless.set(); err != nil {
		return err
	}
	if time.Since(w.advised) < adviceInterval {
		return nil
	}
	warnings, err := w.source.serverWarnings(ctx, conn)
	if err == nil {
		w.advised = time.Now()
		w.advice.set(warnings...)
	}
	return err
}

// logWarnings logs the warnings that there are, and each later one that lasts for two looks, which leaves out the short waits.
func (s *Source) logWarnings(ctx context.Context, log *slog.Logger) {
	var logged []string
	for seen, err := s.Warnings(), error(nil); err == nil; err = pause(ctx, watchInterval) {
		now := s.Warnings()
		lasting := slices.DeleteFunc(slices.Clone(now), func(warning string) bool { return !slices.Contains(seen, warning) })
		for _, warning := range lasting {
			if !slices.Contains(logged, warning) {
				log.Warn(warning)
			}
		}
		seen, logged = now, lasting
	}
}
