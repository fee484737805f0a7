package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"

	"github.com/allowset/allowset/query"
)

// accessChange lists keys as strings, which JavaScript cannot round.
type accessChange struct {
	Granted []string `json:"granted"`
	Revoked []string `json:"revoked"`
}

// changes serves GET /invoices/changes as server-sent events. The first grants all that the user may read.
// The stream ends when that is no longer known, and a browser then connects again.
func (s *service) changes(w http.ResponseWriter, r *http.Request, user string) error {
	started := false
	for change, err := range s.access.Watch(r.Context(), query.Target{User: user, Table: "invoices"}) {
		if err != nil && !started {
			return err
		} else if err != nil {
			_, message := describe(err)
			fmt.Fprintf(w, "event: error\ndata: %q\n\n", message)
			return nil
		}
		event, err := json.Marshal(accessChange{
			Granted: slices.AppendSeq([]string{}, change.Granted.All()),
			Revoked: slices.AppendSeq([]string{}, change.Revoked.All()),
		})
		if err != nil {
			return err
		}
		started = true
		w.Header().Set("Content-Type", "text/event-stream")
		fmt.Fprintf(w, "data: %s\n\n", event)
		if http.NewResponseController(w).Flush() != nil {
			break // The caller has gone.
		}
	}
	return nil
}
