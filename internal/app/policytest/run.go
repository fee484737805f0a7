package policytest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/internal/app/pgserver"
)

// Result counts the answers that were right, and lists the others.
type Result struct {
	Passed   int       `json:"passed"`
	Failures []Failure `json:"failures"`
}

// Failure is one answer that differs.
type Failure struct {
	Step     string `json:"step"`
	Question string `json:"question"`
	Want     string `json:"want"`
	Got      string `json:"got"`
}

// Run runs a test file in a database of its own, on the server at a URL, or with none on a throwaway server.
func Run(ctx context.Context, path, server string) (result Result, err error) {
	tests, err := load(path)
	if err != nil {
		return result, err
	}
	if server == "" {
		throwaway, err := pgserver.Start(ctx, pgserver.Options{})
		if err != nil {
			return result, err
		}
		defer func() { _ = throwaway.Stop() }()
		server = throwaway.URL("postgres")
	}
	scratch, err := url.Parse(server)
	if err != nil || scratch.Scheme == "" {
		return result, errors.New("the server must be a URL like postgres://user@host/postgres")
	}
	name := "allowset_test_" + strings.ToLower(rand.Text())
	if err := execute(ctx, server, "CREATE DATABASE "+name); err != nil {
		return result, err
	}
	defer func() {
		err = errors.Join(err, execute(context.WithoutCancel(ctx), server, "DROP DATABASE "+name+" WITH (FORCE)"))
	}()
	scratch.Path = "/" + name
	return tests.run(ctx, scratch.String())
}

func execute(ctx context.Context, database, sql string) error {
	conn, err := pgx.Connect(ctx, database)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, sql)
	return err
}

func (f file) run(ctx context.Context, database string) (Result, error) {
	result := Result{Failures: []Failure{}}
	for _, fixture := range f.Fixtures {
		sql, err := readText(fixture)
		if err != nil {
			return result, err
		}
		if err := execute(ctx, database, sql); err != nil {
			return result, fmt.Errorf("%s: %w", fixture, err)
		}
	}
	for _, step := range f.Steps {
		if err := execute(ctx, database, step.SQL); err != nil {
			return result, fmt.Errorf("the sql of %s: %w", step.Name, err)
		}
		state, err := currentState(ctx, f.Policy, database)
		if err != nil {
			return result, err
		}
		for _, e := range step.Expect {
			if want, got := e.answers()[0], e.ask(state); want == got {
				result.Passed++
			} else {
				result.Failures = append(result.Failures, Failure{Step: step.Name, Question: e.question(), Want: want, Got: got})
			}
		}
	}
	return result, nil
}

func currentState(ctx context.Context, policy, database string) (*evaluator.State, error) {
	text, err := os.ReadFile(policy)
	if err != nil {
		return nil, err
	}
	source, err := cdc.New(cdc.Config{URL: database})
	if err != nil {
		return nil, err
	}
	catalog, err := source.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	program, err := evaluator.Compile(policy, text, catalog, nil)
	if err != nil {
		return nil, err
	}
	snapshot, err := source.Snapshot(ctx, cdc.NoSlot, program.Needs())
	if err != nil {
		return nil, err
	}
	defer snapshot.Close()
	loader := evaluator.NewLoader(program.Needs())
	if err := snapshot.Copy(ctx, loader.Add); err != nil {
		return nil, err
	}
	tables, err := loader.Finish()
	if err != nil {
		return nil, err
	}
	return program.Start(tables.At(snapshot.Time))
}
