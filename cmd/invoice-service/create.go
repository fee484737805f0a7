package main

import (
	"encoding/json"
	"errors"
	"net/http"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/allowset/allowset/query"
	"github.com/allowset/allowset/query/pgquery"
)

// draft is a new invoice. Its JSON names are the table's columns.
type draft struct {
	ID           int32       `json:"id"`
	Organization int32       `json:"organization"`
	Warehouse    int32       `json:"warehouse"`
	Counterparty int32       `json:"counterparty"`
	Amount       json.Number `json:"amount"`
}

// create serves POST /invoices. It replies with the new invoice as the user now sees it.
func (s *service) create(w http.ResponseWriter, r *http.Request, user string) error {
	var d draft
	body := json.NewDecoder(http.MaxBytesReader(w, r.Body, 4096))
	body.DisallowUnknownFields()
	if err := body.Decode(&d); err != nil || d.ID == 0 || d.Amount == "" {
		return refusal{http.StatusBadRequest, "send a JSON object of the numbers id, organization, warehouse, counterparty and amount"}
	}
	// What is judged is what will be written, and not the request's own text.
	row, err := json.Marshal(d)
	if err != nil {
		return err
	}
	if err := s.access.CheckInsert(query.Fresh(r.Context()), user, "invoices", row); err != nil {
		return err
	}
	_, err = s.pool.Exec(r.Context(), `INSERT INTO invoices (id, organization, warehouse, counterparty, amount, posted)
		VALUES ($1, $2, $3, $4, $5, false)`, d.ID, d.Organization, d.Warehouse, d.Counterparty, d.Amount.String())
	const badValue, brokenConstraint = "22", "23"
	if refused, ok := errors.AsType[*pgconn.PgError](err); ok && (strings.HasPrefix(refused.Code, badValue) || strings.HasPrefix(refused.Code, brokenConstraint)) {
		return refusal{http.StatusUnprocessableEntity, refused.Message}
	} else if err != nil {
		return err
	}

	// The invoice exists now, so the reply says so even if it cannot be read back.
	var page invoicePage
	ctx, position, err := pgquery.AfterCommit(r.Context(), pgquery.Pgx(s.pool))
	if err == nil {
		w.Header().Set(positionHeader, position.String())
		q := allInvoices()
		q.Where, q.Args, q.Limit = "i.id = $1", []any{d.ID}, 1
		page, err = s.read(ctx, user, q)
	}
	if err != nil {
		_, message := describe(err)
		reply(w, http.StatusCreated, map[string]string{"warning": "the invoice was created, and could not be read back: " + message})
		return nil
	}
	reply(w, http.StatusCreated, page)
	return nil
}
