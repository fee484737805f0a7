package service

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/allowset/allowset/internal/transport/wire"
)

const (
	// leaseHeader carries the lease on every message, so that a shard's last message says who leads it.
	leaseHeader = "Allowset-Lease"
	// keptMessages is for a person who looks into the stream. Workers read only the last, and readers none.
	keptMessages = 16
	// streamTimeout bounds one call to JetStream. A cluster that is electing a leader drops requests without a word.
	streamTimeout = time.Second
)

// stream is the deployment's JetStream stream. It takes a shard's message only from the writer that names
// the one before, and repeats what it takes to the readers. That one check both orders and fences the feed.
type stream struct {
	// conn returns the present connection.
	conn     func() *nats.Conn
	name     string
	subjects wire.Subjects
	// replicas is the number asked for, or zero. misfit says that the stream was found with another number than it should have.
	replicas int
	misfit   atomic.Bool
	known    atomic.Pointer[[]string] // the shards that have written
}

func (s *stream) jetStream() jetstream.JetStream {
	client, _ := jetstream.New(s.conn()) // It fails only for a bad option, and it does no I/O.
	return client
}

// isFenced reports whether append failed because another message came between.
func isFenced(err error) bool {
	code := codeOf(err)
	return code == jetstream.JSErrCodeStreamWrongLastSequence || code == jetstream.JSErrCodeStreamWrongLastSequenceConstant
}

// isEmbedded reports whether the stream lives in a server within this process, and nowhere else.
func (s *stream) isEmbedded() bool {
	return s.conn().Opts.InProcessServer != nil && s.conn().ConnectedClusterName() == ""
}

// open makes the stream if it is missing. One that an operator made is used as it is, if it can do the job.
func (s *stream) open(ctx context.Context) (jetstream.Stream, error) {
	repeat := jetstream.RePublish{Source: s.subjects.Log("*"), Destination: s.subjects.Feed("*")}
	opened, err := s.jetStream().Stream(ctx, s.name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		config := jetstream.StreamConfig{
			Name: s.name, Subjects: []string{repeat.Source}, MaxMsgsPerSubject: keptMessages,
			RePublish: &jetstream.RePublish{Source: repeat.Source, Destination: s.subjects.Feed("{{wildcard(1)}}")},
		}
		// A stream in files takes no more messages once its disk has been full, until the server restarts.
		if s.isEmbedded() {
			config.Storage = jetstream.MemoryStorage
		}
		opened, err = s.create(ctx, config)
	}
	if err != nil {
		return nil, err
	}
	if found := opened.CachedInfo().Config.RePublish; found == nil || found.HeadersOnly || found.Source != repeat.Source {
		return nil, fmt.Errorf("the stream %s does not republish %s to %s: delete it, or choose another --name", s.name, repeat.Source, repeat.Destination)
	}
	config := opened.CachedInfo().Config
	s.misfit.Store(s.wantedReplicas(config) != config.Replicas)
	return opened, nil
}

// last returns the sequence of a shard's last message, or 0, and the lease that it carries, or nil.
// A message that no worker wrote hides the lease, as the loss of the stream does, and the workers recover in the same way.
func (s *stream) last(ctx context.Context, shard string) (*lease, uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, streamTimeout)
	defer cancel()
	opened, err := s.open(ctx)
	if err != nil {
		return nil, 0, err
	}
	message, err := opened.GetLastMsgForSubject(ctx, s.subjects.Log(shard))
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return nil, 0, nil
	} else if err != nil {
		return nil, 0, err
	}
	var held lease
	if json.Unmarshal([]byte(message.Header.Get(leaseHeader)), &held) != nil || held.Process == "" {
		return nil, message.Sequence, nil
	}
	return &held, message.Sequence, nil
}

// append writes a message after the one numbered previous, and returns its own number. It fails if another came between.
func (s *stream) append(ctx context.Context, shard string, previous uint64, held lease, message []byte) (uint64, error) {
	header, err := json.Marshal(held)
	if err != nil {
		return 0, err
	}
	err = wire.Split(message, s.conn().MaxPayload()-int64(len(header)), func(piece []byte) error {
		ctx, cancel := context.WithTimeout(ctx, streamTimeout)
		defer cancel()
		out := &nats.Msg{Subject: s.subjects.Log(shard), Header: nats.Header{leaseHeader: {string(header)}}, Data: piece}
		ack, err := s.jetStream().PublishMsg(ctx, out, jetstream.WithExpectLastSequencePerSubject(previous), jetstream.WithRetryAttempts(0))
		if err == nil {
			previous = ack.Sequence
		}
		return err
	})
	return previous, err
}

// shards lists those that had written to the stream when refreshShards last reached it.
func (s *stream) shards() []string {
	if known := s.known.Load(); known != nil {
		return *known
	}
	return nil
}

func (s *stream) refreshShards(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, streamTimeout)
	defer cancel()
	opened, err := s.jetStream().Stream(ctx, s.name)
	if err != nil {
		return
	}
	info, err := opened.Info(ctx, jetstream.WithSubjectFilter(s.subjects.Log("*")))
	if err != nil {
		return
	}
	var shards []string
	for subject := range info.State.Subjects {
		shards = append(shards, wire.LastToken(subject))
	}
	s.known.Store(&shards)
}

// forget removes a shard's messages, so that nobody waits for it any more.
func (s *stream) forget(ctx context.Context, shard string) error {
	opened, err := s.jetStream().Stream(ctx, s.name)
	if err == nil {
		err = opened.Purge(ctx, jetstream.WithPurgeSubject(s.subjects.Log(shard)))
	}
	if err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
		return fmt.Errorf("removing shard %s from the stream %s: %w", shard, s.name, err)
	}
	return nil
}

func (s *stream) delete(ctx context.Context) error {
	if err := s.jetStream().DeleteStream(ctx, s.name); err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
		return fmt.Errorf("deleting the stream %s: %w", s.name, err)
	}
	return nil
}
