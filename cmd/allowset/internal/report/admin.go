package report

import (
	"fmt"
	"strconv"

	"github.com/dustin/go-humanize"

	"github.com/allowset/allowset/cmd/allowset/internal/output"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/internal/transport/wire"
)

// Workers prints the status of each worker.
func Workers(out *output.Printer, workers []remote.Worker) {
	for i, worker := range workers {
		if i > 0 {
			out.Linef("")
		}
		status(out, worker)
	}
}

func status(out *output.Printer, s remote.Worker) {
	state := string(s.State)
	if s.Reason != "" {
		state += ": " + s.Reason
	}
	line := func(label, format string, args ...any) { out.Linef("%-13s %s", label, fmt.Sprintf(format, args...)) }
	line("state", "%s", state)
	if s.Shard != wire.OnlyShard {
		line("shard", "%s", s.Shard)
	}
	switch {
	case s.Slot == "":
		return
	case s.Leader:
		line("slot", "%s, the leader", s.Slot)
	default:
		line("slot", "%s, standing by: %s", s.Slot, s.Lease)
	}
	if s.Database != "" {
		line("database", "%s", s.Database)
	}
	if s.Progress != nil {
		line("progress", "%s", output.Describe(*s.Progress))
	}
	line("position", "%s", s.Stamp.Position)
	line("lag", "%s, %s", duration(s.LagSeconds), size(s.LagBytes))
	line("retained WAL", "%s", size(s.RetainedWALBytes))
	if s.Policy.Hash != "" {
		line("policy", "%s, since %s", shortHash(s.Policy.Hash), moment(s.Policy.Activated))
	}
	line("size", "%s, %s followed; %s on disk; cache %s of %s", Counted(s.Users, "user"), Counted(s.Sizes.Rows, "row"),
		size(s.Sizes.DiskBytes), size(s.Sizes.CacheBytes), size(s.Sizes.CacheLimitBytes))
	line("started", "%s; %s, %s and %s since", moment(s.Started),
		Counted(s.Counters.Transactions, "transaction"), Counted(s.Counters.Rebuilds, "rebuild"), Counted(s.Counters.Errors, "error"))
	if !s.LastVerify.IsZero() {
		line("last verify", "%s, %s", moment(s.LastVerify), Counted(s.LastVerifyDifferences, "difference"))
	}
	for _, table := range s.Tables {
		line("table", "%s, %s", output.Name(table.Name), Counted(table.Rows, "row"))
	}
	warnings(out, s.Warnings)
}

// Reindex prints what a reindex did.
func Reindex(out *output.Printer, r access.ReindexReport) {
	copied := "nothing was copied"
	if r.Copied {
		copied = "the tables were copied again"
	}
	out.Linef("Policy %s is in force at %s, after %s: %s built and %s reused; %s.", shortHash(r.Policy.Hash), r.Stamp.Position,
		duration(r.Seconds), Counted(r.SetsBuilt, "set"), humanize.Comma(r.SetsReused), copied)
	warnings(out, r.Warnings)
}

func subject(table string, right access.Right, field string) string {
	words := output.Name(table) + " " + output.Name(string(right))
	if field != "" {
		words += " of " + output.Name(field)
	}
	return words
}

// Plan prints who gains and who loses.
func Plan(out *output.Printer, r access.PlanReport) {
	if len(r.Changes) == 0 {
		out.Linef("Nobody's access changes.")
	}
	for _, change := range r.Changes {
		title := subject(change.Table, change.Right, change.Field)
		if change.Administration {
			title = "administration"
		}
		out.Linef("%s: %s gained by %s, %s lost by %s", title,
			humanize.Comma(change.Gained), Counted(change.UsersGaining, "user"), humanize.Comma(change.Lost), Counted(change.UsersLosing, "user"))
		for _, user := range change.Users {
			who := "  user " + output.Name(user.User)
			counts(out, who+" gains", user.Gained, user.GainedKeys)
			counts(out, who+" loses", user.Lost, user.LostKeys)
			if user.Note != "" {
				out.Linef("%s: %s", who, user.Note)
			}
		}
		if rest := change.UsersChanged - len(change.Users); rest > 0 {
			out.Linef("  and %s", Counted(rest, "more user"))
		}
	}
	if r.NeedsCopy {
		out.Linef("The candidate reads columns that are not followed yet, so a reindex will copy the tables again.")
	}
	warnings(out, r.Warnings)
}

func counts(out *output.Printer, lead string, count int64, keys []string) {
	switch {
	case len(keys) > 0:
		out.Linef("%s %s: %s", lead, Counted(count, "row"), Sample(keys, count))
	case count > 0:
		out.Linef("%s it", lead)
	}
}

// Verify prints the differences that a verify found.
func Verify(out *output.Printer, r access.VerifyReport) {
	for _, d := range r.Differences {
		out.Linef("user %s, %s:", output.Name(d.User), subject(d.Table, d.Right, d.Field))
		counts(out, "  only the index allows", d.Extra, d.ExtraKeys)
		counts(out, "  only PostgreSQL allows", d.Missing, d.MissingKeys)
	}
	out.Linef("Compared %s of %s, %s in all, at %s in %s: %s.", Counted(r.Sets, "set"), Counted(r.Users, "user"),
		Counted(r.Keys, "key"), r.Position, duration(r.Seconds), Counted(r.Different, "difference"))
	if r.Sampled > 0 {
		out.Linef("Only a sample of the rows was compared in %s.", Counted(r.Sampled, "table"))
	}
	if r.UnderRole > 0 {
		out.Linef("PostgreSQL's own row security was asked for %s, under the user's role.", Counted(r.UnderRole, "set"))
	}
	if r.Skipped > 0 {
		out.Linef("Left out %s whose answer is an error.", Counted(r.Skipped, "set"))
	}
	switch {
	case r.Repaired:
		out.Linef("The index is repaired.")
	case r.Different > 0:
		out.Linef("Run verify with --repair to mend the index.")
	}
}

// History lists policies, newest first.
func History(out *output.Printer, versions []access.PolicyVersion) {
	rows := [][]string{{"HASH", "IN FORCE SINCE", "BYTES"}}
	for _, version := range versions {
		rows = append(rows, []string{shortHash(version.Hash), moment(version.Activated), strconv.Itoa(len(version.Source))})
	}
	out.Table(rows)
}
