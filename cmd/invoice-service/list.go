package main

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/allowset/allowset/query"
	"github.com/allowset/allowset/query/pgquery"
)

type invoice struct {
	ID           int64  `json:"id"`
	Amount       string `json:"amount"`
	Posted       bool   `json:"posted"`
	Counterparty int64  `json:"counterparty"`
	// CounterpartyName is left out unless the user may read the counterparty too.
	CounterpartyName string `json:"counterparty_name,omitempty"`
	Editable         bool   `json:"editable"`
}

type invoicePage struct {
	Invoices []invoice `json:"invoices"`
	Next     string    `json:"next,omitempty"`
	Previous string    `json:"previous,omitempty"`
}

// orders are all that a request may sort by, so that its text never becomes SQL.
var orders = map[string][]pgquery.Order{
	"id":     nil,
	"amount": {{By: "i.amount"}},
	"posted": {{By: "i.posted"}, {By: "i.amount", Descending: true}},
}

// allInvoices is the query that each request narrows.
func allInvoices() pgquery.Query[invoice] {
	return pgquery.Query[invoice]{
		Select: "i.id, i.amount::text, i.posted, c.id, c.name",
		Into: func(i *invoice) []any {
			return []any{&i.ID, &i.Amount, &i.Posted, &i.Counterparty, &i.CounterpartyName}
		},
		From: "invoices AS i JOIN counterparties AS c ON c.id = i.counterparty",
		Key:  []string{"i.id"},
	}
}

// list serves GET /invoices?sort=-amount&posted=false&limit=20&cursor=...
func (s *service) list(w http.ResponseWriter, r *http.Request, user string) error {
	q, err := listing(r.URL.Query())
	if err != nil {
		return err
	}
	page, err := s.read(r.Context(), user, q)
	if err == nil {
		reply(w, http.StatusOK, page)
	}
	return err
}

func listing(asked url.Values) (q pgquery.Query[invoice], err error) {
	q = allInvoices()
	q.Cursor = asked.Get("cursor")
	if q.Limit, err = strconv.Atoi(cmp.Or(asked.Get("limit"), "20")); err != nil || q.Limit < 1 || q.Limit > 200 {
		return q, refusal{http.StatusBadRequest, "limit must be from 1 to 200"}
	}
	name, descending := strings.CutPrefix(cmp.Or(asked.Get("sort"), "-id"), "-")
	order, known := orders[name]
	if !known {
		return q, refusal{http.StatusBadRequest, "sort must be id, amount or posted, with a leading - to reverse it"}
	}
	q.OrderBy, q.Descending = order, descending
	if asked.Has("posted") {
		posted, err := strconv.ParseBool(asked.Get("posted"))
		if err != nil {
			return q, refusal{http.StatusBadRequest, "posted must be true or false"}
		}
		q.Where, q.Args = "i.posted = $1", []any{posted}
	}
	return q, nil
}

// read takes its three sets at one position, so that a transaction that changes several is never seen in part.
func (s *service) read(ctx context.Context, user string, q pgquery.Query[invoice]) (invoicePage, error) {
	sets, err := s.access.Sets(ctx,
		query.Target{User: user, Table: "invoices"},
		query.Target{User: user, Table: "invoices", Right: query.Update},
		query.Target{User: user, Table: "counterparties"})
	if err != nil {
		return invoicePage{}, err
	}
	readable, editable, counterparties := sets[0], sets[1], sets[2]
	page, err := pgquery.Page(ctx, pgquery.Pgx(s.pool), readable, q)
	if err != nil {
		return invoicePage{}, err
	}
	for i := range page.Rows {
		row := &page.Rows[i]
		if row.Editable, err = query.Contains(editable, row.ID); err != nil {
			return invoicePage{}, err
		}
		if known, err := query.Contains(counterparties, row.Counterparty); err != nil {
			return invoicePage{}, err
		} else if !known {
			row.CounterpartyName = ""
		}
	}
	return invoicePage{Invoices: page.Rows, Next: page.Next, Previous: page.Previous}, nil
}
