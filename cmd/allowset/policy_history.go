package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cmd/allowset/internal/report"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/remote"
)

func policyHistoryCommand() *cobra.Command {
	var f caller
	cmd := &cobra.Command{
		Use:   "history [HASH]",
		Short: "List the policies that have been in force, or print one",
		Long: `List the policies that have been in force, newest first. With the start of a hash,
print that policy's file byte for byte, so that it can be put back.`,
		Example: "  allowset policy history\n  allowset policy history 3fa1c2 > earlier.yaml && mv earlier.yaml policy.yaml && allowset reindex",
		Args:    operands(0, 1),
	}
	return f.attach(cmd, defaultTimeout, func(ctx context.Context, conn *remote.Conn, args []string) error {
		versions, err := conn.History(ctx)
		if err != nil {
			return err
		}
		out := printer(cmd)
		if len(args) == 1 {
			version, err := findVersion(versions, strings.ToLower(args[0]))
			if err != nil {
				return err
			}
			return out.Result(version, func() { out.Document(string(version.Source)) })
		}
		return out.Result(shown(versions), func() { report.History(out, versions) })
	})
}

func findVersion(versions []access.PolicyVersion, prefix string) (found access.PolicyVersion, _ error) {
	for _, version := range versions {
		switch {
		case !strings.HasPrefix(version.Hash, prefix), version.Hash == found.Hash:
		case found.Hash != "":
			return found, fmt.Errorf("several policies' hashes start with %q: give more of the hash", prefix)
		default:
			found = version
		}
	}
	if found.Hash == "" {
		return found, fmt.Errorf("no policy's hash starts with %q: 'allowset policy history' lists them", prefix)
	}
	return found, nil
}
