package bench

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/allowset/allowset/internal/app/measure"
	"github.com/allowset/allowset/internal/core/access"
)

const reportVersion = 1

// A second server is worth running only for work that takes PostgreSQL a while, and that it clearly speeds up.
const (
	noticeableMilliseconds = 1
	worthwhileSpeedUp      = 2
)

// Report is what a trial found.
type Report struct {
	Version int       `json:"version"`
	Started time.Time `json:"started"`
	Users   int       `json:"users"`
	// Rows counts those of all the tables that the policy reads.
	Rows         int64   `json:"rows"`
	BuildSeconds float64 `json:"build_seconds"`
	// MemoryBytes is the process's peak by the end of the build.
	MemoryBytes int64    `json:"memory_bytes"`
	DiskBytes   int64    `json:"disk_bytes"`
	Tables      []*Table `json:"tables"`

	StatementTimeoutSeconds float64 `json:"statement_timeout_seconds"`
	// OutOfBudget says that some of the chosen users were not asked about.
	OutOfBudget bool     `json:"out_of_budget"`
	Warnings    []string `json:"warnings,omitempty"`
	// Findings say in plain words what the figures come to.
	Findings []string `json:"findings"`
}

// Table is the measurements of one protected table.
type Table struct {
	Name string `json:"name"`
	Rows int    `json:"rows"`
	// Keys is the sizes of the sampled users' sets.
	Keys  measure.Series `json:"keys"`
	Works []Work         `json:"works"`
	// Differences lists the answers on which allowset and PostgreSQL disagree.
	Differences []string `json:"differences,omitempty"`
	// Notes says what could not be measured, up to a few.
	Notes []string `json:"notes,omitempty"`

	// relation and key are the table's name and its key's columns, quoted for SQL.
	relation, key string
	users         []string
}

// Work is the times of one kind of question. The three series have a sample for each user, in the same order.
type Work struct {
	Name       string         `json:"name"`
	PostgreSQL measure.Series `json:"postgresql"`
	// Fetched includes the request to the worker. Cached is the same work once the client holds the set.
	Fetched measure.Series `json:"fetched"`
	Cached  measure.Series `json:"cached"`
	// SpeedUp is the median of the users' ratios of PostgreSQL to Fetched.
	SpeedUp float64 `json:"speed_up"`
	Helps   bool    `json:"helps"`
	// Checked counts the answers that were compared. Timeouts counts those that PostgreSQL did not give in time,
	// whose samples are the timeout itself.
	Checked  int `json:"checked"`
	Timeouts int `json:"timeouts"`
}

func newTable(described access.Table, status access.Status) *Table {
	t := &Table{Name: described.Name, Keys: measure.Series{Name: "keys", Unit: measure.Count}, key: quotedList(described.KeyColumns)}
	if i := slices.IndexFunc(status.Tables, func(s access.TableStatus) bool { return s.Name == t.Name }); i >= 0 {
		t.Rows = status.Tables[i].Rows
	}
	for _, w := range works {
		t.Works = append(t.Works, Work{
			Name: w.name, PostgreSQL: measure.Timings("PostgreSQL"), Fetched: measure.Timings("allowset"), Cached: measure.Timings("allowset, set cached"),
		})
	}
	return t
}

func (t *Table) note(format string, args ...any) {
	const mostNotes = 3
	if len(t.Notes) < mostNotes {
		t.Notes = append(t.Notes, fmt.Sprintf(format, args...))
	}
}

func (w *Work) add(postgres, fetched, cached measure.Series) {
	w.PostgreSQL.Samples = append(w.PostgreSQL.Samples, postgres.Median())
	w.Fetched.Samples = append(w.Fetched.Samples, fetched.Median())
	w.Cached.Samples = append(w.Cached.Samples, cached.Median())
	w.SpeedUp = measure.Ratios(w.PostgreSQL, w.Fetched).Median()
	w.Helps = w.PostgreSQL.Median() >= noticeableMilliseconds && w.SpeedUp >= worthwhileSpeedUp
}

// Measured reports whether the work has any samples.
func (w Work) Measured() bool { return len(w.PostgreSQL.Samples) > 0 }

// Gain is the speed-up in words.
func (w Work) Gain() string {
	switch {
	case !w.Measured():
		return "not measured"
	case !w.Helps:
		return "none to speak of"
	case w.Timeouts > 0:
		return "at least " + measure.Number(w.SpeedUp) + "×"
	}
	return measure.Number(w.SpeedUp) + "×"
}

// Agrees reports whether no answer differed.
func (r *Report) Agrees() bool {
	return !slices.ContainsFunc(r.Tables, func(t *Table) bool { return len(t.Differences) > 0 })
}

// Sizing says what the build took, and what to plan for.
func (r *Report) Sizing() string {
	return fmt.Sprintf("The index of %s rows for %s users took %s to build, %s of memory and %s of disk. Plan for twice both sizes, since a reindex "+
		"builds beside the running index.", measure.Count.Format(float64(r.Rows)), measure.Count.Format(float64(r.Users)),
		measure.Milliseconds.Format(r.BuildSeconds*1000), measure.Bytes.Format(float64(r.MemoryBytes)), measure.Bytes.Format(float64(r.DiskBytes)))
}

// Method says how to read the times.
const Method = "Times are medians. PostgreSQL runs the rule as it is written, warm and on one core, so SQL tuned by hand may be quicker. " +
	"Its times include the network between here and the server, and allowset's include only loopback. Following writes is not measured."

func (r *Report) conclude() {
	var checked, differences, timeouts int
	var helped, unhelped, details []string
	for _, t := range r.Tables {
		var without []string
		measured := 0
		for _, w := range t.Works {
			checked, timeouts = checked+w.Checked, timeouts+w.Timeouts
			if w.Measured() {
				if measured++; !w.Helps {
					without = append(without, fmt.Sprintf("%s (%v in PostgreSQL)", w.Name, w.PostgreSQL))
				}
			}
		}
		if measured > len(without) {
			helped = append(helped, t.Name)
		}
		if measured > 0 && measured == len(without) {
			unhelped = append(unhelped, t.Name)
		} else if without != nil {
			details = append(details, fmt.Sprintf("On %s it would not help with %s.", t.Name, strings.Join(without, " or ")))
		}
		differences += len(t.Differences)
		for _, text := range slices.Concat(t.Differences, t.Notes) {
			details = append(details, fmt.Sprintf("On %s, %s", t.Name, text))
		}
	}
	say := func(when bool, format string, args ...any) {
		if when {
			r.Findings = append(r.Findings, fmt.Sprintf(format, args...))
		}
	}
	say(differences > 0, "%d of %d answers DIFFER from PostgreSQL's. Do not rely on allowset for this policy until that is explained.", differences, checked)
	say(differences == 0 && checked > 0, "All %d answers that were compared agree with PostgreSQL's.", checked)
	say(checked == 0, "No answer was compared with PostgreSQL's.")
	say(helped != nil, "allowset would help on %s.", strings.Join(helped, ", "))
	say(unhelped != nil, "allowset would not help on %s: PostgreSQL answers within %d ms, or at least half as fast.", strings.Join(unhelped, ", "), noticeableMilliseconds)
	r.Findings = append(r.Findings, details...)
	say(timeouts > 0, "PostgreSQL ran into the statement timeout %d times. Those times are lower bounds, and those answers were not compared.", timeouts)
	say(r.OutOfBudget, "The budget ran out before all the sampled users were asked about.")
}
