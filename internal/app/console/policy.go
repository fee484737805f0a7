package console

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/textfile"
)

// maxCandidateBytes only bounds the read. The policy's own limit is lower, and has the better message.
const maxCandidateBytes = 128 << 20

type policyPage struct {
	File policyFile `json:"file"`
	// History is newest first, so the running policy leads it.
	History []policyVersion `json:"history"`
}

type policyFile struct {
	Path  string `json:"path"`
	Text  string `json:"text"`
	Error string `json:"error,omitempty"`
}

type policyVersion struct {
	Hash      string    `json:"hash"`
	Activated time.Time `json:"activated"`
	Text      string    `json:"text"`
}

func (c *console) policies(*http.Request) (policyPage, error) {
	history, err := c.index.History()
	if err != nil {
		return policyPage{}, err
	}
	page := policyPage{File: policyFile{Path: c.policyFile}, History: []policyVersion{}}
	for _, version := range history {
		text, err := textfile.Decode(version.Hash, version.Source)
		if err != nil {
			return policyPage{}, err
		}
		page.History = append(page.History, policyVersion{Hash: version.Hash, Activated: version.Activated, Text: text})
	}
	source, err := os.ReadFile(c.policyFile)
	if err == nil {
		page.File.Text, err = textfile.Decode(c.policyFile, source)
	}
	if err != nil {
		page.File.Error = err.Error()
	}
	return page, nil
}

func (c *console) plan(r *http.Request) (access.PlanReport, error) {
	candidate, err := io.ReadAll(http.MaxBytesReader(nil, r.Body, maxCandidateBytes))
	if err != nil {
		return access.PlanReport{}, access.Errorf(access.Invalid, "reading the candidate: %w", err)
	}
	return c.index.Plan(r.Context(), "candidate", candidate)
}

func (c *console) reindex(r *http.Request) (access.ReindexReport, error) {
	// Reading to the end lets the server notice a closed connection, which cancels the reindex.
	body, err := io.ReadAll(io.LimitReader(r.Body, 1<<10))
	var options access.ReindexOptions
	if err == nil {
		err = json.Unmarshal(body, &options)
	}
	if err != nil {
		return access.ReindexReport{}, access.Errorf(access.Invalid, "reading the options: %w", err)
	}
	return c.index.Reindex(r.Context(), options, func(access.Progress) {})
}

// A problem is an error at a place in the candidate. Line is 0 when it has none.
type problem struct {
	Line    int    `json:"line"`
	Column  int    `json:"column"`
	Message string `json:"message"`
}

func problemsOf(err error) []problem {
	diagnostics, _ := errors.AsType[evaluator.Diagnostics](err)
	var problems []problem
	for _, diagnostic := range diagnostics {
		if !diagnostic.Warning {
			line, column := diagnostic.LineColumn()
			problems = append(problems, problem{Line: line, Column: column, Message: diagnostic.Message})
		}
	}
	return problems
}
