package console

import (
	"net/http"
	"slices"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/keyset"
	"github.com/allowset/allowset/internal/transport/remote"
)

// How many keys and users stand for a longer list.
const (
	sampleKeys  = 12
	sampleUsers = 100
)

type userPage struct {
	Rights access.Rights `json:"rights"`
	Sets   []setSummary  `json:"sets"`
}

type setSummary struct {
	Table string       `json:"table"`
	Right access.Right `json:"right"`
	Count int          `json:"count"`
	Keys  []string     `json:"keys"`
	Error string       `json:"error,omitempty"`
}

func (c *console) user(r *http.Request) (userPage, error) {
	snapshot, err := c.index.Snapshot()
	if err != nil {
		return userPage{}, err
	}
	rights, err := snapshot.Rights(r.FormValue("user"))
	if err != nil {
		return userPage{}, err
	}
	page := userPage{Rights: rights, Sets: []setSummary{}}
	for _, table := range rights.Tables {
		for _, held := range table.Rights {
			if !slices.Contains(access.RowRights[:], held.Right) {
				continue
			}
			summary := setSummary{Table: table.Table, Right: held.Right}
			if set, err := snapshot.Set(access.Target{User: rights.User, Table: table.Table, Right: held.Right}); err != nil {
				summary.Error = err.Error()
			} else {
				keys := remote.Combine(set)
				summary.Count, summary.Keys = keys.Len(), firstKeys(keys)
			}
			page.Sets = append(page.Sets, summary)
		}
	}
	return page, nil
}

func firstKeys(set keyset.Set) []string {
	keys := []string{}
	for key := range set.All() {
		if keys = append(keys, key); len(keys) == sampleKeys {
			break
		}
	}
	return keys
}

type audience struct {
	Right access.Right `json:"right"`
	Count int          `json:"count"`
	Users []string     `json:"users"`
	Error string       `json:"error,omitempty"`
}

func (c *console) row(r *http.Request) ([]audience, error) {
	snapshot, err := c.index.Snapshot()
	if err != nil {
		return nil, err
	}
	var audiences []audience
	for _, right := range access.RowRights {
		users, err := snapshot.Who(access.Target{Table: r.FormValue("table"), Right: right}, r.FormValue("key"))
		found := audience{Right: right, Count: len(users), Users: users[:min(len(users), sampleUsers)]}
		if access.CodeOf(err) == access.Evaluation {
			found.Error = err.Error()
		} else if err != nil {
			return nil, err
		}
		audiences = append(audiences, found)
	}
	return audiences, nil
}

func (c *console) explain(r *http.Request) (access.Explanation, error) {
	snapshot, err := c.index.Snapshot()
	if err != nil {
		return access.Explanation{}, err
	}
	target := access.Target{User: r.FormValue("user"), Table: r.FormValue("table"), Right: access.Right(r.FormValue("right"))}
	return snapshot.Explain(target, r.FormValue("key"))
}
