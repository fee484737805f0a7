package service

import (
	"fmt"
	"slices"
	"time"

	"github.com/allowset/allowset/internal/core/access"
)

const (
	// leaseTerm is how long after sending a message that the stream took a leader may go on answering.
	leaseTerm = 4 * time.Second
	// takeoverAfter is how long a standby must see no sign of an answering leader. Each side times only itself.
	takeoverAfter = 5 * time.Second
)

// lease is a leader's claim to a shard, which each of its messages renews.
type lease struct {
	// Process is random for each run. Home stands for the machine and the data directory.
	Process string `json:"process"`
	Home    string `json:"home"`
	Slot    string `json:"slot"`
	Epoch   uint64 `json:"epoch"`
	// Policy is the last that the shard answered under.
	Policy   access.PolicyVersion `json:"policy"`
	Serving  bool                 `json:"serving,omitempty"`
	Resigned bool                 `json:"resigned,omitempty"`
}

// follows reports whether the lease is a later one than other, or the same under a later policy.
func (l lease) follows(other lease) bool {
	return l.Epoch > other.Epoch || l.Epoch == other.Epoch && l.Policy.Activated.After(other.Policy.Activated)
}

// candidate is what a worker knows when it weighs taking a lease.
type candidate struct {
	self lease
	// history lists the policies that the worker has had in force. vouched is the hash of one that an admin forced.
	history func() []access.PolicyVersion
	vouched string
	hasLed  bool
	// silent is the time since the lease was last seen renewed, and unserved since that was by a leader that answered.
	silent, unserved time.Duration
}

// objection says why the candidate may not take a lease, or is empty. led says that its holder is at work.
func (c candidate) objection(held *lease) (why string, led bool) {
	if held == nil || held.Process == c.self.Process {
		return "", false
	}
	gone := held.Resigned || c.silent >= takeoverAfter
	if held.Slot == c.self.Slot && (gone || held.Home == c.self.Home && !c.hasLed) {
		return "", false // its own earlier run, which the lock on the data directory shows to be over
	}
	switch {
	case !gone && (c.unserved < takeoverAfter || !c.self.Serving):
		why = "standing by for the worker of slot " + held.Slot
		if c.self.Serving && held.Serving && held.Policy.Hash != c.self.Policy.Hash {
			why += fmt.Sprintf(", whose policy, %.12s, is not this one's: give both the same file and run `allowset reindex`", held.Policy.Hash)
		}
		return why, true
	case !c.self.Serving:
		return fmt.Sprintf("the worker of slot %s is gone, and this one's index is not ready", held.Slot), false
	case !c.policyIsCurrent(held.Policy):
		return fmt.Sprintf("the worker of slot %s answered under policy %.12s, and this one's, %.12s, is not known to be newer: "+
			"give it the right file and run `allowset reindex`, with --force if that file differs",
			held.Slot, held.Policy.Hash, c.self.Policy.Hash), !gone
	default:
		return "", false
	}
}

// policyIsCurrent reports whether the candidate has the leader's policy, or has itself moved on from it since.
// Times alone would not do: a new worker activates an old file now.
func (c candidate) policyIsCurrent(leaders access.PolicyVersion) bool {
	own := c.self.Policy
	if leaders.Hash == "" || own.Hash == leaders.Hash || own.Hash == c.vouched {
		return true
	}
	return own.Activated.After(leaders.Activated) &&
		slices.ContainsFunc(c.history(), func(past access.PolicyVersion) bool { return past.Hash == leaders.Hash })
}
