package main

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cmd/allowset/internal/arguments"
	"github.com/allowset/allowset/internal/core/wal"
	"github.com/allowset/allowset/internal/transport/remote"
)

func filterCommand() *cobra.Command {
	var f reader
	cmd := &cobra.Command{
		Use:   "filter USER TABLE KEY...",
		Short: "Print those of the keys that a user may access, in the order given",
		Long: `Print those of the keys that a user may access, in the order given. This is 1C's ALLOWED method.
With - or no key, it reads keys from standard input, one a line.`,
		Example: `  allowset filter 42 invoices 7 8 9
  psql -Atc 'SELECT id FROM invoices WHERE overdue' | allowset filter 42 invoices -`,
		Args: operands(2, many),
	}
	return f.attach(cmd, func(ctx context.Context, conn *remote.Conn, args []string) error {
		judged, err := f.judge(ctx, cmd, conn, args)
		if err != nil {
			return err
		}
		if wantsJSON(cmd) {
			return printer(cmd).JSON(idsResult{Position: judged.position, Count: len(judged.allowed), Keys: shown(judged.allowed)})
		}
		return printer(cmd).Keys(slices.Values(judged.allowed))
	})
}

// judgement sorts keys, spelled and ordered as they were given.
type judgement struct {
	position        wal.Position
	allowed, denied []string
}

// judge takes the arguments USER TABLE KEY...
func (r *reader) judge(ctx context.Context, cmd *cobra.Command, conn *remote.Conn, args []string) (judgement, error) {
	keys, err := arguments.Keys(ctx, args[2:], cmd.InOrStdin())
	if err != nil {
		return judgement{}, err
	}
	allowed, answer, err := conn.Filter(ctx, r.wait, r.target(args[0], args[1]), r.AllStored(keys))
	if err != nil {
		return judgement{}, err
	}
	judged := judgement{position: answer.Stamp.Position}
	for i, key := range keys {
		if allowed[i] {
			judged.allowed = append(judged.allowed, key)
		} else {
			judged.denied = append(judged.denied, key)
		}
	}
	return judged, nil
}
