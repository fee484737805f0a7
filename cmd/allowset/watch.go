package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cmd/allowset/internal/output"
	"github.com/allowset/allowset/internal/app/watch"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/query"
)

func watchCommand() *cobra.Command {
	var f reader
	cmd := &cobra.Command{
		Use:   "watch [USER [TABLE]]",
		Short: "Print grants and revocations as they happen",
		Long: `Print grants and revocations of one right as they happen, until Ctrl-C. Each line holds a position,
an event, a user, a table, the right and a key, separated by tabs. --timeout bounds only the start.

With a user, nothing is missed. With none, there are three more events: "inserted" and "deleted" for the rows
that every unrestricted user gains and loses, and "reset" when a user's sets, or everyone's, may all have changed.`,
		Example: "  allowset watch\n  allowset watch 42 invoices --right update --json",
		Args:    operands(0, 2),
	}
	return f.attach(cmd, func(ctx context.Context, conn *remote.Conn, args []string) error {
		f.right = strings.ToLower(f.right)
		switch {
		case !slices.Contains(access.RowRights[:], access.Right(f.right)):
			return fmt.Errorf("watch follows read, insert, update or delete, not %q", f.right)
		case f.fields != nil && len(args) < 2, f.privileged && len(args) < 1:
			return errors.New("--fields needs a user and a table, and --privileged needs a user")
		}
		workers, err := conn.WaitReady(ctx)
		if err != nil {
			return err
		}
		if len(args) == 0 {
			return watch.Everyone(cmd.Context(), conn, access.Right(f.right), f.printingSink(cmd))
		}
		tables := args[1:]
		if len(tables) == 0 {
			for _, worker := range slices.DeleteFunc(workers, func(w remote.Worker) bool { return !w.Leader }) {
				for _, table := range worker.Tables {
					tables = append(tables, table.Name)
				}
			}
		}
		return f.watchUser(cmd, f.Stored(args[0]), tables)
	})
}

func (r *reader) watchUser(cmd *cobra.Command, user string, tables []string) error {
	config, err := r.remoteConfig()
	if err != nil {
		return err
	}
	client, err := query.Connect(config.URL, query.Config{Name: config.Name, NATS: config.NATS, Timeout: r.timeout})
	if err != nil {
		return err
	}
	defer client.Close()
	ctx := query.After(cmd.Context(), r.wait.After)
	if r.wait.Fresh {
		ctx = query.Fresh(ctx)
	}
	if r.privileged {
		ctx = query.Privileged(ctx)
	}
	targets := make([]query.Target, len(tables))
	for i, table := range tables {
		targets[i] = query.Target{User: user, Table: table, Right: query.Right(r.right), Fields: r.fields}
	}
	return watch.Sets(ctx, client, targets, r.printingSink(cmd))
}

func (r *reader) printingSink(cmd *cobra.Command) watch.Sink {
	var mu sync.Mutex
	out := printer(cmd)
	orBlank := func(names []string) []string {
		if len(names) == 0 {
			return []string{""}
		}
		return names
	}
	return watch.Sink{
		Notice: func(text string) { fmt.Fprintln(cmd.ErrOrStderr(), output.Text(text)) },
		Event: func(e watch.Event) error {
			mu.Lock()
			defer mu.Unlock()
			e.Users, e.Keys = slices.Collect(r.AllShown(slices.Values(e.Users))), slices.Collect(r.AllShown(slices.Values(e.Keys)))
			return out.Result(e, func() {
				for _, user := range orBlank(e.Users) {
					for _, key := range orBlank(e.Keys) {
						out.Linef("%s\t%s\t%s\t%s\t%s\t%s", e.Position, e.Kind, output.Name(user), output.Name(e.Table), e.Right, output.Name(key))
					}
				}
			})
		},
	}
}
