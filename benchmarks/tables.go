package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// The tables of results. The page asks for one with the lines <!-- NAME --> and <!-- end -->.
const (
	buildTable       = "build"
	setsTable        = "sets"
	readsTable       = "reads"
	rowSecurityTable = "row security"
	countsTable      = "counts"
	pagesTable       = "pages"
	pairsTable       = "pairs"
	changesTable     = "changes"
	writesTable      = "writes"
	loadTable        = "load"
	churnTable       = "churn"
	reindexTable     = "reindex"
	spellingsTable   = "spellings"
	memoryTable      = "memory"
	// These two are made from the builds at other sizes.
	growthTable = "growth"
	largeTable  = "large"
)

// rowHeadings names the column that tells apart the rows of one shape, in the tables that have one.
var rowHeadings = map[string]string{
	setsTable: "Sets of", pagesTable: "Listing", changesTable: "Dearest listed change", loadTable: "Work",
	spellingsTable: "Spelling", memoryTable: "Highest in", growthTable: "Scale",
}

var placeholder = regexp.MustCompile(`(?s)<!-- ([a-z ]+) -->\n.*?<!-- end -->`)

// writePage fills in every placeholder of a Markdown page, and draws the plots beside it.
func (r *results) writePage(path string) error {
	if len(r.Results) == 0 {
		return fmt.Errorf("%s holds no results: measure first, or choose another --out", r.dir)
	}
	page, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	shown := r.published()
	blocks := map[string]string{"machine": machines(shown), "targets": targets(shown) + failures(r.Results), "speed": speeds(shown)}
	for name, draw := range plots {
		if blocks[name+" plot"], err = savePlot(filepath.Dir(path), name, draw, shown); err != nil {
			return err
		}
	}
	filled := placeholder.ReplaceAllStringFunc(string(page), func(old string) string {
		name := placeholder.FindStringSubmatch(old)[1]
		return "<!-- " + name + " -->\n" + cmp.Or(blocks[name], pivot(name, inTable(shown, name)), "Not measured.\n") + "<!-- end -->"
	})
	return os.WriteFile(path, []byte(filled), 0o600)
}

// published returns the results at full size, and those made from the other sizes. Of a shape's listed changes and
// of its peaks of memory it keeps only the worst.
func (r *results) published() (shown []result) {
	order := scenarioNames(true)
	all := slices.SortedStableFunc(slices.Values(r.Results), func(a, b result) int {
		return cmp.Or(cmp.Compare(slices.Index(order, a.Scenario), slices.Index(order, b.Scenario)), cmp.Compare(a.Shape, b.Shape))
	})
	var derived []result
	for _, one := range all {
		switch {
		case one.Size == largeSize && one.Table == buildTable:
			one.Table = largeTable
			derived = append(derived, one)
			continue
		case one.Table == buildTable:
			derived = append(derived, growthOf(one, all)...)
		}
		if one.Size != fullSize || one.Failure != "" {
			continue
		}
		rival := slices.IndexFunc(shown, func(other result) bool { return other.Table == one.Table && other.Shape == one.Shape })
		if rival < 0 || one.Table != changesTable && one.Table != memoryTable {
			shown = append(shown, one)
		} else if one.Cost > shown[rival].Cost {
			shown[rival] = one
		}
	}
	return append(shown, derived...)
}

// growthOf compares a result of a build with the same at a quarter of its scale.
func growthOf(larger result, all []result) (growth []result) {
	scale, err := strconv.ParseFloat(larger.Size, 64)
	if err != nil || !slices.Contains([]string{coldBuild, disk, peakMemory}, larger.Column) {
		return nil
	}
	for _, smaller := range all {
		if quarter, _ := strconv.ParseFloat(smaller.Size, 64); smaller.Shape == larger.Shape && smaller.cell == larger.cell && 4*quarter == scale {
			one := larger
			one.cell = cell{growthTable, smaller.Size + " to " + larger.Size, larger.Column}
			one.figure = timesAsMuch(6)(larger.Series[0], smaller.Series[0])
			growth = append(growth, one)
		}
	}
	return growth
}

func inTable(all []result, table string) []result {
	return slices.DeleteFunc(slices.Clone(all), func(r result) bool { return r.Table != table })
}

// groups splits results by a key, in the order in which the keys first come.
func groups(all []result, key func(result) string) (found [][]result) {
	for _, r := range all {
		if i := slices.IndexFunc(found, func(group []result) bool { return key(group[0]) == key(r) }); i >= 0 {
			found[i] = append(found[i], r)
		} else {
			found = append(found, []result{r})
		}
	}
	return found
}

func byColumn(r result) string { return r.Column }

func markdown(header []string, rows [][]string) string {
	if len(rows) == 0 {
		return ""
	}
	line := func(cells []string) string { return "| " + strings.Join(cells, " | ") + " |\n" }
	text := line(header) + strings.Repeat("|---", len(header)) + "|\n"
	for _, row := range rows {
		text += line(row)
	}
	return text
}

// marked is a figure's text, in bold if it misses its target.
func (f figure) marked() string {
	if f.Missed {
		return "**" + f.text() + "**"
	}
	return f.text()
}

// pivot lays out one table, with a row for each shape and Row.
func pivot(table string, all []result) string {
	header, columns := []string{"Shape"}, groups(all, byColumn)
	if rowHeadings[table] != "" {
		header = append(header, rowHeadings[table])
	}
	for _, column := range columns {
		header = append(header, column[0].Column)
	}
	var rows [][]string
	for _, group := range groups(all, func(r result) string { return r.Shape + "\n" + r.Row }) {
		row := slices.DeleteFunc([]string{group[0].Shape, group[0].Row}, isEmpty)
		for _, column := range columns {
			text := ""
			if i := slices.IndexFunc(group, func(r result) bool { return r.Column == column[0].Column }); i >= 0 {
				// Here the peer differs from cell to cell.
				if text = group[i].marked(); table == readsTable || table == pagesTable {
					text += " as " + group[i].Series[1].Name
				}
			}
			row = append(row, text)
		}
		rows = append(rows, row)
	}
	return markdown(header, rows)
}

// spread returns the best, the middle and the worst of some results, each with its shape.
func spread(group []result) (cells []string) {
	sorted := slices.SortedStableFunc(slices.Values(group), func(a, b result) int { return cmp.Compare(a.Cost, b.Cost) })
	for _, r := range []result{sorted[0], sorted[len(sorted)/2], sorted[len(sorted)-1]} {
		cells = append(cells, r.marked()+" ("+r.Shape+")")
	}
	return cells
}

// speeds gives each read's range over the shapes.
func speeds(all []result) string {
	var rows [][]string
	for _, group := range groups(inTable(all, readsTable), byColumn) {
		rows = append(rows, append([]string{group[0].Column}, spread(group)...))
	}
	return markdown([]string{"Against the best peer", "Best shape", "Middle", "Worst shape"}, rows)
}

// targets gives each target's range over the shapes, and the shapes that miss it.
func targets(all []result) string {
	var rows [][]string
	held := slices.DeleteFunc(slices.Clone(all), func(r result) bool { return r.Target == "" })
	for _, group := range groups(held, func(r result) string { return r.Table + "\n" + r.Column + "\n" + r.Target }) {
		var missed []string
		for _, r := range group {
			if r.Missed && !slices.Contains(missed, r.Shape) {
				missed = append(missed, r.Shape)
			}
		}
		one, figures := group[0], spread(group)
		work := strings.ToUpper(one.Table[:1]) + one.Table[1:] + ": " + strings.ToLower(one.Column)
		if one.Table == setsTable {
			work = "Sets of " + one.Row + ", " + strings.ToLower(one.Column)
		}
		rows = append(rows, []string{work, one.Target, figures[0], figures[2], cmp.Or(strings.Join(missed, ", "), "none")})
	}
	return markdown([]string{"Work", "Target", "Best", "Worst", "Missed on"}, rows)
}

// failures lists the scenarios that gave no figures, so that a table's gaps cannot pass for successes.
func failures(all []result) (text string) {
	for _, r := range all {
		if r.Failure != "" {
			reason, _, _ := strings.Cut(r.Failure, "\n")
			text += fmt.Sprintf("\nThe scenario `%s` **failed** on %s at size %s: %s.\n", r.Scenario, r.Shape, r.Size, reason)
		}
	}
	return text
}

func machines(all []result) (text string) {
	for _, group := range groups(all, func(r result) string { return r.Machine.String() }) {
		text += "Measured on " + group[0].Machine.String() + ".\n"
	}
	return text
}
