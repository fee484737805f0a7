package service

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	// quorumReplicas is the fewest that survive the loss of a server. Two are no better than one, since they need each other.
	quorumReplicas = 3
	mostReplicas   = 5
	// wantsReplicas marks, in its metadata, a stream that has one replica only because its cluster was too small.
	wantsReplicas = "allowset.wants_replicas"
	// resizeInterval is the time between tries to give a stream the replicas that it should have.
	resizeInterval = 10 * time.Second
)

// The server's codes for a placement that it cannot make.
const (
	codeNoPeers               jetstream.ErrorCode = 10005
	codeInsufficientResources jetstream.ErrorCode = 10023
	codeNotClustered          jetstream.ErrorCode = 10074
)

// create makes the stream with the replicas that were asked for, or else with three where the server can place them.
// Only the server knows that: a leaf node, for one, names a cluster whether or not its JetStream is part of any.
func (s *stream) create(ctx context.Context, config jetstream.StreamConfig) (jetstream.Stream, error) {
	if config.Replicas = s.replicas; s.replicas != 0 || s.isEmbedded() {
		return s.jetStream().CreateStream(ctx, config)
	}
	config.Replicas = quorumReplicas
	created, err := s.jetStream().CreateStream(ctx, config)
	switch codeOf(err) {
	case codeNoPeers, codeInsufficientResources:
		config.Metadata = map[string]string{wantsReplicas: "true"} // The other servers may only be starting.
	case codeNotClustered:
	default:
		return created, err
	}
	config.Replicas = 1
	return s.jetStream().CreateStream(ctx, config)
}

// wantedReplicas returns how many replicas a stream should have. One that an operator made keeps its own unless a number was asked for.
func (s *stream) wantedReplicas(config jetstream.StreamConfig) int {
	switch {
	case s.replicas != 0:
		return s.replicas
	case config.Metadata[wantsReplicas] != "":
		return max(config.Replicas, quorumReplicas)
	default:
		return config.Replicas
	}
}

// resize gives the stream the replicas that it should have, and returns their number if that changed it.
func (s *stream) resize(ctx context.Context) (replicas int, _ error) {
	ctx, cancel := context.WithTimeout(ctx, resizeInterval)
	defer cancel()
	opened, err := s.jetStream().Stream(ctx, s.name)
	if err != nil {
		return 0, err
	}
	config := opened.CachedInfo().Config
	if replicas = s.wantedReplicas(config); replicas == config.Replicas {
		return 0, nil
	}
	config.Replicas = replicas
	delete(config.Metadata, wantsReplicas)
	if _, err := s.jetStream().UpdateStream(ctx, config); err != nil {
		return 0, err
	}
	return replicas, nil
}

// keepReplicas resizes the stream while it lacks the replicas that it should have, until ctx ends.
func (l *leader) keepReplicas(ctx context.Context) {
	for warned := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(resizeInterval):
		}
		if l.epoch() == 0 || !l.stream.misfit.Load() {
			continue
		}
		replicas, err := l.stream.resize(ctx)
		l.stream.misfit.Store(err != nil)
		if replicas != 0 {
			l.logger.Info("changed the stream's replicas", "replicas", replicas)
		} else if err != nil && !warned && ctx.Err() == nil {
			warned = true
			l.logger.Warn("NATS cannot give the stream the replicas that it should have: add servers, or set --stream-replicas", "error", err)
		}
	}
}

func codeOf(err error) jetstream.ErrorCode {
	if refusal, ok := errors.AsType[*jetstream.APIError](err); ok {
		return refusal.ErrorCode
	}
	return 0
}
