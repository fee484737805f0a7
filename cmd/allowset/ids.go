package main

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/allowset/allowset/cmd/allowset/internal/settings"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/keyset"
	"github.com/allowset/allowset/internal/core/wal"
	"github.com/allowset/allowset/internal/transport/remote"
)

var idsFormats = []string{"lines", "json", "roaring32", "roaring64"}

type idsFlags struct {
	reader
	count, descending bool
	limit             int
	from, format      string
}

type idsResult struct {
	Position wal.Position `json:"position"`
	Count    int          `json:"count"`
	// Keys are strings, which no JSON reader rounds. --count leaves them out.
	Keys []string `json:"keys,omitzero"`
}

func idsCommand() *cobra.Command {
	var f idsFlags
	cmd := &cobra.Command{
		Use:   "ids USER TABLE",
		Short: "Print the keys of the rows that a user may access",
		Example: `  allowset ids 42 invoices
  allowset ids 42 invoices --right update --count --fresh
  allowset ids 42 invoices --desc --from 1050 --limit 50
  allowset ids 42 invoices --format roaring32 > allowed.bin`,
		Args: operands(2, 2),
	}
	flags := cmd.Flags()
	flags.BoolVar(&f.count, "count", false, "print only how many keys there are")
	flags.IntVar(&f.limit, "limit", 0, "print at most `N` keys (default all)")
	flags.StringVar(&f.from, "from", "", "start just past this `KEY`")
	flags.BoolVar(&f.descending, "desc", false, "start from the greatest key")
	flags.StringVar(&f.format, "format", "lines", "the `FORMAT`: "+strings.Join(idsFormats, ", "))
	settings.YieldsTo(flags, "format", "json")
	complete(cmd, "format", idsFormats...)
	return f.attach(cmd, func(ctx context.Context, conn *remote.Conn, args []string) error {
		if err := f.check(cmd); err != nil {
			return err
		}
		sets, answer, err := conn.Sets(ctx, f.wait, f.target(args[0], args[1]))
		if err != nil {
			return err
		}
		return f.print(cmd, sets[0], answer.Stamp.Position)
	})
}

func (f *idsFlags) check(cmd *cobra.Command) error {
	if wantsJSON(cmd) && !cmd.Flags().Changed("format") {
		f.format = "json"
	}
	switch {
	case !slices.Contains(idsFormats, f.format):
		return fmt.Errorf("--format takes %s, not %q", strings.Join(idsFormats, ", "), f.format)
	case wantsJSON(cmd) && f.format != "json":
		return fmt.Errorf("--json and --format %s exclude each other: give only one", f.format)
	case f.count && strings.HasPrefix(f.format, "roaring"):
		return fmt.Errorf("--count and --format %s exclude each other: give only one", f.format)
	case f.limit < 0:
		return fmt.Errorf("--limit is %d: it cannot be negative", f.limit)
	}
	return nil
}

func (f *idsFlags) print(cmd *cobra.Command, set access.Set, position wal.Position) error {
	if strings.HasPrefix(f.format, "roaring") && !set.Table.Format.Integer() {
		return fmt.Errorf("--format %s holds only integers, and the key of %s is %s", f.format, set.Table.Name, strings.Join(set.Table.KeyTypes, ", "))
	}
	keys, err := f.page(cmd, set)
	if err != nil {
		return err
	}
	out, result := printer(cmd), idsResult{Position: position, Count: keys.Len()}
	switch {
	case f.format == "json":
		if !f.count {
			result.Keys = shown(slices.Collect(f.AllShown(keys.Texts(nil, f.descending))))
		}
		return out.JSON(result)
	case f.count:
		out.Linef("%d", result.Count)
		return out.Flush()
	case f.format == "lines":
		return out.Keys(f.AllShown(keys.Texts(nil, f.descending)))
	}
	encode := keys.Roaring64
	if f.format == "roaring32" {
		encode = keys.Roaring32
	}
	data, err := encode()
	if err != nil {
		return err
	}
	return out.Binary(data)
}

// page returns the part of the set that --from, --limit and --desc choose.
func (f *idsFlags) page(cmd *cobra.Command, set access.Set) (keyset.Set, error) {
	all := remote.Combine(set)
	limit := all.Len()
	if cmd.Flags().Changed("limit") {
		limit = min(limit, f.limit)
	}
	var after *string
	if cmd.Flags().Changed("from") {
		from, err := set.Table.Format.Canonical(f.Stored(f.from))
		if err != nil {
			return keyset.Set{}, fmt.Errorf("--from: %w", err)
		}
		after = &from
	} else if limit == all.Len() {
		return all, nil
	}
	if !set.Table.Format.Integer() {
		return keyset.FromTexts(take(all.Texts(after, f.descending), limit)), nil
	}
	var afterInt *int64
	if after != nil {
		afterInt = new(int64)
		if _, err := fmt.Sscan(*after, afterInt); err != nil {
			return keyset.Set{}, fmt.Errorf("--from: %w", err)
		}
	}
	return keyset.FromInts(take(all.Ints(afterInt, f.descending), limit)), nil
}

func take[Item any](items iter.Seq[Item], limit int) (taken []Item) {
	for item := range items {
		if len(taken) == limit {
			break
		}
		taken = append(taken, item)
	}
	return taken
}
