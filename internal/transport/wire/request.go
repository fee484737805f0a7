package wire

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"unicode/utf8"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/wal"
)

// The limits on a request.
const (
	MaxRequest      = 1 << 20
	MaxAdminRequest = 128 << 20 // it may carry a policy, in base64
	MaxTargets      = 256
)

// Request is the JSON body of every request. Each operation reads the fields that it needs.
type Request struct {
	// Version is Version1 when zero.
	Version Version `json:"v"`

	// Targets is for Sets, and Target for the other questions.
	Targets []access.Target `json:"targets,omitempty"`
	Target  access.Target   `json:"target,omitzero"`
	Keys    []string        `json:"keys,omitempty"`
	Key     string          `json:"key,omitempty"`
	Row     json.RawMessage `json:"row,omitempty"`

	// Fresh and After make the worker wait, for at most WaitMillis.
	Fresh      bool         `json:"fresh,omitempty"`
	After      wal.Position `json:"after,omitzero"`
	WaitMillis int64        `json:"wait_ms,omitempty"`
	// Seen is the highest position that the reader has had from each shard. A worker that is behind it answers as if Fresh.
	Seen map[string]wal.Position `json:"seen,omitempty"`

	// Feed names the reader's own feed, which then carries the changes to the sets that it fetches.
	// Unwanted, for Renew, lists users whose sets it no longer holds.
	Feed     string   `json:"feed,omitempty"`
	Unwanted []string `json:"unwanted,omitempty"`

	Reindex    access.ReindexOptions `json:"reindex,omitzero"`
	Verify     access.VerifyOptions  `json:"verify,omitzero"`
	PolicyName string                `json:"policy_name,omitempty"`
	Policy     []byte                `json:"policy,omitempty"`
	// Database is the one that Move moves the deployment to, as WorkerStatus spells it.
	Database string `json:"database,omitempty"`
	// Cancel is the reply subject of the admin request to stop.
	Cancel string `json:"cancel,omitempty"`
}

// Encode returns the request's body. It refuses text that is not UTF-8, which JSON would turn into another name.
func (r Request) Encode() ([]byte, error) {
	texts := slices.Concat(r.Keys, r.Verify.Users, r.Verify.Tables, []string{r.Key})
	for _, target := range append(slices.Clip(r.Targets), r.Target) {
		texts = append(append(texts, target.User, target.Table, string(target.Right)), target.Fields...)
	}
	for _, text := range texts {
		if !utf8.ValidString(text) {
			return nil, access.Errorf(access.Invalid, "%q is not UTF-8: convert it first", text)
		}
	}
	if r.Row != nil && (!json.Valid(r.Row) || !utf8.Valid(r.Row)) {
		return nil, access.Errorf(access.Invalid, "the row is not valid JSON in UTF-8")
	}
	r.Version = max(r.Version, Version1)
	return json.Marshal(r)
}

// DecodeRequest is the inverse of Encode. It refuses an unknown field: ignoring a misspelt one would answer another question.
func DecodeRequest(data []byte) (Request, error) {
	var request Request
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(&request)
	if _, end := decoder.Token(); err == nil && !errors.Is(end, io.EOF) {
		err = errors.New("something follows the object")
	}
	switch {
	case request.Version != Version1 && request.Version != Version2 && (err == nil || request.Version != 0):
		err = access.Errorf(access.Invalid, `the request has "v": %d and this worker speaks protocol versions 1 and 2`, request.Version)
	case err != nil:
		err = access.Errorf(access.Invalid, "malformed request: %w", err)
	case !utf8.Valid(data):
		err = access.Errorf(access.Invalid, "the request is not UTF-8")
	case len(request.Targets) > MaxTargets:
		err = access.Errorf(access.Invalid, "a request may ask for %d sets, not %d", MaxTargets, len(request.Targets))
	case request.Feed != "":
		if err = CheckToken("the feed", request.Feed); err != nil {
			err = access.Errorf(access.Invalid, "%w", err)
		}
	}
	return request, err
}
