package service

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/micro"

	"github.com/allowset/allowset/internal/transport/wire"
)

// endpoint is the subscription for one operation, addressed to this shard or to all.
type endpoint struct {
	op      wire.Op
	subject string
	// requests and busy are for service discovery. busy is the time spent in receive.
	requests, busy atomic.Int64
}

// subscribe starts every subscription of the worker. It uses no queue group: a paused or standby worker
// would swallow its share of the requests.
func (s *service) subscribe(ctx context.Context) error {
	handlers := map[string]nats.MsgHandler{s.subjects.Standby("*"): s.standbys.hear, s.subjects.Ack("*", "*"): s.flow.acknowledge}
	d := &discovery{identity: s.identity(s.options.Version), started: s.started.UTC()}
	for _, op := range wire.Ops {
		for _, shard := range [...]string{s.self.Shard, wire.AllShards} {
			e := &endpoint{op: op, subject: s.subjects.Request("*", shard, op)}
			d.endpoints = append(d.endpoints, e)
			handlers[e.subject] = func(message *nats.Msg) {
				began := time.Now()
				s.receive(ctx, op, message)
				e.requests.Add(1)
				e.busy.Add(int64(time.Since(began)))
			}
		}
	}
	d.addHandlers(handlers)
	for subject, handler := range handlers {
		if _, err := s.conn.Subscribe(subject, handler); err != nil {
			return err
		}
	}
	return nil
}

// checkHearing returns an error unless readers' requests can reach the worker.
func (s *service) checkHearing() error {
	if !s.conn.Conn().IsConnected() {
		return nats.ErrDisconnected
	}
	return s.conn.Refusal(string(s.subjects) + ".ask.")
}

var semanticVersion = regexp.MustCompile(`^\d+\.\d+\.\d+([-+][-+.0-9A-Za-z]+)?$`)

func (s *service) identity(version string) micro.ServiceIdentity {
	if version = strings.TrimPrefix(version, "v"); !semanticVersion.MatchString(version) {
		version = "0.0.0"
	}
	return micro.ServiceIdentity{
		Name: string(s.subjects), ID: rand.Text(), Version: version,
		Metadata: map[string]string{"protocol": fmt.Sprint(wire.Version1), "latest_protocol": fmt.Sprint(wire.Version2), "shard": s.self.Shard, "slot": s.self.Slot},
	}
}

// discovery answers NATS's service API: $SRV.PING, $SRV.INFO and $SRV.STATS. Package micro would do that, but it
// replies to any subject that a request names, which lends the caller the worker's right to write to the stream.
type discovery struct {
	identity  micro.ServiceIdentity
	started   time.Time
	endpoints []*endpoint
}

func (d *discovery) addHandlers(handlers map[string]nats.MsgHandler) {
	for verb, describe := range map[micro.Verb]func() ([]byte, error){
		micro.PingVerb: d.ping, micro.InfoVerb: d.info, micro.StatsVerb: d.stats,
	} {
		handler := func(message *nats.Msg) {
			if !wire.IsInbox(message.Reply) {
				return
			}
			if description, err := describe(); err == nil {
				_ = message.Respond(description) // A caller who gets no reply asks again.
			}
		}
		all := micro.APIPrefix + "." + verb.String()
		for _, subject := range [...]string{all, all + "." + d.identity.Name, all + "." + d.identity.Name + "." + d.identity.ID} {
			handlers[subject] = handler
		}
	}
}

func (d *discovery) ping() ([]byte, error) {
	return json.Marshal(micro.Ping{ServiceIdentity: d.identity, Type: micro.PingResponseType})
}

func (d *discovery) info() ([]byte, error) {
	info := micro.Info{ServiceIdentity: d.identity, Type: micro.InfoResponseType, Description: "Which rows each user may read or change"}
	for _, e := range d.endpoints {
		info.Endpoints = append(info.Endpoints, micro.EndpointInfo{Name: string(e.op), Subject: e.subject})
	}
	return json.Marshal(info)
}

func (d *discovery) stats() ([]byte, error) {
	stats := micro.Stats{ServiceIdentity: d.identity, Type: micro.StatsResponseType, Started: d.started}
	for _, e := range d.endpoints {
		requests, busy := e.requests.Load(), e.busy.Load()
		stats.Endpoints = append(stats.Endpoints, &micro.EndpointStats{
			Name: string(e.op), Subject: e.subject, NumRequests: int(requests),
			ProcessingTime: time.Duration(busy), AverageProcessingTime: time.Duration(busy / max(requests, 1)),
		})
	}
	return json.Marshal(stats)
}
