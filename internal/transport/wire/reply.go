package wire

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/allowset/allowset/internal/core/access"
)

// Reply is a blob of JSON, followed by one blob of keys for each part of each set.
type Reply struct {
	// Peer is the worker that replies. Epoch is zero unless it leads its shard.
	Peer
	Epoch uint64 `json:"epoch,omitempty"`
	// Vacant says that the worker knows of no leader of its shard, so that there is none to wait for.
	Vacant bool `json:"vacant,omitempty"`
	// Working says that this is not yet the answer, and Progress how far a reindex has come.
	Working  bool             `json:"working,omitempty"`
	Progress *access.Progress `json:"progress,omitempty"`

	Stamp access.Stamp `json:"stamp,omitzero"`
	// Clock and Age are as in a Link. Held is the time from the request's arrival to Clock.
	Clock time.Duration `json:"clock_ns,omitempty"`
	Age   time.Duration `json:"age_ns,omitempty"`
	Held  time.Duration `json:"held_ns,omitempty"`
	// Fresh says that the answer includes all that was committed before the request arrived.
	Fresh bool `json:"fresh,omitempty"`
	// Stopped says that a table has stopped, and that the answer is from its last right version.
	// The feed does not carry such an answer on: its Position and Age stay as they are.
	Stopped bool `json:"stopped,omitempty"`

	Error  *access.Error   `json:"error,omitempty"`
	Result json.RawMessage `json:"result,omitempty"`
	Sets   []access.Set    `json:"-"`

	// Shards and Standbys say who else should reply to a request for AllShards.
	Shards   []string `json:"shards,omitempty"`
	Standbys []Peer   `json:"standbys,omitempty"`
}

// Peer names a worker.
type Peer struct {
	Shard string `json:"shard"`
	Slot  string `json:"slot"`
}

// WorkerStatus is the result of Status.
type WorkerStatus struct {
	// Lease says why the worker does not lead. It is empty when it does.
	Lease string `json:"lease,omitempty"`
	// Database is the system identifier, database OID and timeline that the index answers from, like 7301/16384/1.
	Database string `json:"database,omitempty"`
	access.Status
}

// Moved is the result of Move.
type Moved struct {
	// Database is the worker's own. Done says that it is the one asked for, and that the shard is now led from it.
	Database string `json:"database,omitempty"`
	Done     bool   `json:"done,omitempty"`
}

type replyHeader struct {
	*Reply
	Sets []setHeader `json:"sets,omitempty"`
}

type setHeader struct {
	User         string       `json:"user"`
	Table        access.Table `json:"table"`
	Unrestricted bool         `json:"unrestricted,omitempty"`
	Views        []string     `json:"views,omitempty"`
	Terms        [][]int      `json:"terms,omitempty"`
}

// Append encodes the reply.
func (r *Reply) Append(data []byte, version Version) ([]byte, error) {
	header := replyHeader{Reply: r}
	for _, set := range r.Sets {
		views := make([]string, len(set.Parts))
		for i, part := range set.Parts {
			views[i] = part.View
		}
		header.Sets = append(header.Sets, setHeader{set.User, set.Table, set.Unrestricted, views, set.Terms})
	}
	encoded, err := json.Marshal(header)
	if err != nil {
		return nil, err
	}
	data = appendBlob(data, encoded)
	for _, set := range r.Sets {
		for _, part := range set.Parts {
			data = version.appendKeys(data, part.Keys)
		}
	}
	return data, nil
}

// DecodeReply is the inverse of Append. The reply may alias data.
func DecodeReply(data []byte) (*Reply, error) {
	r, header := reader{data: data}, replyHeader{Reply: &Reply{}}
	if err := json.Unmarshal(r.blob(), &header); err != nil {
		return nil, fmt.Errorf("%w: %w", errMalformed, err)
	}
	for _, described := range header.Sets {
		set := access.Set{User: described.User, Table: described.Table, Unrestricted: described.Unrestricted, Terms: described.Terms}
		for _, view := range described.Views {
			keys, err := r.keys(data)
			if err != nil {
				return nil, err
			}
			set.Parts = append(set.Parts, access.Part{View: view, Keys: keys})
		}
		if !validTerms(set) {
			return nil, errMalformed
		}
		header.Reply.Sets = append(header.Reply.Sets, set)
	}
	if len(r.data) > 0 {
		return nil, errMalformed
	}
	return header.Reply, nil
}

func validTerms(set access.Set) bool {
	for _, term := range set.Terms {
		if len(term) == 0 {
			return false
		}
		for _, part := range term {
			if part < 0 || part >= len(set.Parts) {
				return false
			}
		}
	}
	return true
}
