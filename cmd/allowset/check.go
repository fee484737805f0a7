package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cmd/allowset/internal/arguments"
	"github.com/allowset/allowset/cmd/allowset/internal/report"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/wal"
	"github.com/allowset/allowset/internal/transport/remote"
)

type checkFlags struct {
	reader
	row string
}

type checkResult struct {
	Position wal.Position `json:"position"`
	access.Verdict
	Denied []string `json:"denied,omitempty"`
}

func checkCommand() *cobra.Command {
	var f checkFlags
	cmd := &cobra.Command{
		Use:   "check USER TABLE [KEY...]",
		Short: "Exit 0 if a user may access every one of the rows, else 1",
		Long: `Exit 0 if a user may access every one of the rows, else 1. This is 1C's ALL method.
A key with no row is not permitted. With - or no key, it reads keys from standard input, one a line.

With --row it judges an insert, or an update both before and after, that is not written yet.
With a named right as --right, it says whether the user holds that.`,
		Example: `  allowset check 42 invoices 7 8 9 --right delete
  allowset check 42 invoices --right insert --row '{"organization": 1, "warehouse": 12}'
  allowset check 42 invoices 7 --right update --row '{"warehouse": 13}'
  allowset check 42 invoices --right InteractiveDelete`,
		Args: operands(2, many),
	}
	cmd.Flags().StringVar(&f.row, "row", "", "the new row or the changed columns as a `JSON` object, or - to read that from standard input")
	return f.attach(cmd, func(ctx context.Context, conn *remote.Conn, args []string) error {
		check := f.existing
		if cmd.Flags().Changed("row") {
			check = f.proposed
		} else if len(args) == 2 && !slices.Contains(access.RowRights[:], access.Right(strings.ToLower(f.right))) {
			check = f.named
		}
		result, err := check(ctx, cmd, conn, args)
		if err != nil {
			return err
		}
		out := printer(cmd)
		return negativeUnless(result.Allowed, out.Result(result, func() { out.Linef("%s", result) }))
	})
}

func (r checkResult) String() string {
	switch {
	case r.Allowed:
		return "allowed"
	case r.Failed == "before":
		return "denied before the change: the stored row is not permitted"
	case r.Failed == "after":
		return "denied after the change: the proposed row is not permitted"
	case len(r.Denied) > 0:
		return "denied: " + report.Sample(r.Denied, len(r.Denied))
	default:
		return "denied"
	}
}

func (f *checkFlags) existing(ctx context.Context, cmd *cobra.Command, conn *remote.Conn, args []string) (checkResult, error) {
	judged, err := f.judge(ctx, cmd, conn, args)
	if err == nil && len(judged.allowed)+len(judged.denied) == 0 {
		err = arguments.ErrNoKeys // A program that failed further up the pipe must not read as permission.
	}
	return checkResult{Position: judged.position, Verdict: access.Verdict{Allowed: len(judged.denied) == 0}, Denied: judged.denied}, err
}

func (f *checkFlags) named(ctx context.Context, _ *cobra.Command, conn *remote.Conn, args []string) (checkResult, error) {
	held, answer, err := conn.Holds(ctx, f.wait, f.target(args[0], args[1]))
	return checkResult{Position: answer.Stamp.Position, Verdict: access.Verdict{Allowed: held}}, err
}

func (f *checkFlags) proposed(ctx context.Context, cmd *cobra.Command, conn *remote.Conn, args []string) (_ checkResult, err error) {
	var proposal access.Proposal
	switch right, keys := access.Right(strings.ToLower(f.right)), args[2:]; {
	case right == access.Update && len(keys) == 1:
		proposal.Key = f.Stored(keys[0])
	case right != access.Insert || len(keys) > 0:
		return checkResult{}, errors.New("--row goes with --right insert and no key, or with --right update and one key")
	}
	if f.row == arguments.Stdin {
		if f.row, err = arguments.Text(ctx, cmd.InOrStdin()); err != nil {
			return checkResult{}, err
		}
	}
	if err := json.Unmarshal([]byte(f.row), &proposal.Row); err != nil {
		return checkResult{}, fmt.Errorf(`--row is not JSON (%w): write it like '{"column": 1}'`, err)
	}
	verdict, answer, err := conn.CheckRow(ctx, f.wait, f.target(args[0], args[1]), proposal)
	return checkResult{Position: answer.Stamp.Position, Verdict: verdict}, err
}
