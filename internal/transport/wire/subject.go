// Package wire is the protocol between workers and their readers: subjects, requests, replies and the feed.
// docs/protocol.md specifies it.
//
// For example, the NATS user billing publishes a JSON [Request] for user 7's invoices to allowset.ask.billing.all.sets.
// The worker encodes a [Reply], and [Split] cuts that into pieces under NATS's max_payload. The reader's [Joiner] puts
// them together again. Each later change to the set comes as a [Batch], in pieces too.
package wire

import (
	"fmt"
	"strings"
	"unicode"
)

const (
	// DefaultName is the deployment's name unless another is given.
	DefaultName = "allowset"
	// Anonymous is the caller who has no NATS user name.
	Anonymous = "anonymous"
	// AllShards addresses a request to every worker.
	AllShards = "all"
	// OnlyShard is the shard of a worker that indexes every table.
	OnlyShard = "main"
)

// Op is an operation: the last token of a request's subject.
type Op string

// The operations of readers.
const (
	Sets    Op = "sets"
	Filter  Op = "filter"
	Check   Op = "check"
	Holds   Op = "holds"
	Who     Op = "who"
	Rights  Op = "rights"
	Explain Op = "explain"
	SQL     Op = "sql"
	Status  Op = "status"
	Renew   Op = "renew"
)

// ack stands where an operation does, but its message is empty and gets no reply.
const ack Op = "ack"

// The operations of admins.
const (
	Reindex  Op = "reindex"
	Plan     Op = "plan"
	Verify   Op = "verify"
	History  Op = "history"
	Move     Op = "move"
	Teardown Op = "teardown"
	Cancel   Op = "cancel"
)

// Ops lists every operation.
var Ops = [...]Op{
	Sets, Filter, Check, Holds, Who, Rights, Explain, SQL, Status, Renew,
	Reindex, Plan, Verify, History, Move, Teardown, Cancel,
}

// Admin reports whether only admins may ask for the operation.
func (o Op) Admin() bool {
	return o == Reindex || o == Plan || o == Verify || o == History || o == Move || o == Teardown || o == Cancel
}

// Subjects spells the subjects of the deployment with this name. Users and tables are never part of one.
type Subjects string

// Request is where caller asks a shard for an operation. Permissions tie the caller to a NATS user.
func (s Subjects) Request(caller, shard string, op Op) string {
	if op.Admin() {
		return string(s) + ".admin." + caller + "." + shard + "." + string(op)
	}
	return string(s) + ".ask." + caller + "." + shard + "." + string(op)
}

// Ack is where caller acknowledges the piece of a reply that names this subject as its own reply subject.
func (s Subjects) Ack(caller, token string) string { return s.Request(caller, token, ack) }

// IsAck reports whether a subject is an Ack of caller's. To publish to any other would lend the sender the caller's rights.
func (s Subjects) IsAck(caller, subject string) bool {
	tokens := strings.Split(subject, ".")
	return len(tokens) == 5 && subject == s.Ack(caller, tokens[3])
}

// Log is where a shard's leader writes to the stream.
func (s Subjects) Log(shard string) string { return string(s) + ".log." + shard }

// Feed is where the stream repeats to readers what it has accepted.
func (s Subjects) Feed(shard string) string { return string(s) + ".feed." + shard }

// Standby is where workers that do not lead say that they are there.
func (s Subjects) Standby(shard string) string { return string(s) + ".standby." + shard }

// LastToken returns the shard of a Log, Feed, OwnFeed or Standby subject.
func LastToken(subject string) string { return subject[strings.LastIndexByte(subject, '.')+1:] }

// Inbox is the prefix of the subjects where caller gets replies.
func Inbox(caller string) string { return "_INBOX." + caller + "." }

// OwnFeed is where a shard sends the feed that caller has named with a token.
func OwnFeed(caller, token, shard string) string { return Inbox(caller) + token + ".feed." + shard }

// CallerOf returns the caller that a request's subject names, or "".
func CallerOf(subject string) string {
	if tokens := strings.Split(subject, "."); len(tokens) == 5 {
		return tokens[2]
	}
	return ""
}

// MayReply reports whether reply lies in the inbox of the caller that a request's subject names.
// A reply to anywhere else would lend the caller the worker's right to publish.
func MayReply(subject, reply string) bool {
	caller := CallerOf(subject)
	return caller != "" && strings.HasPrefix(reply, Inbox(caller)) && IsInbox(reply)
}

// longestInbox keeps the line that publishes a reply well under NATS's max_control_line. A longer one ends the connection.
const longestInbox = 512

// IsInbox reports whether a subject is one that NATS clients get replies on. The prefix _R_ is that of a request from another account.
func IsInbox(subject string) bool {
	return (strings.HasPrefix(subject, "_INBOX") || strings.HasPrefix(subject, "_R_.")) &&
		len(subject) <= longestInbox && !strings.ContainsAny(subject, "*>")
}

func unfitForToken(r rune) bool {
	return r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '_' && r != '-'
}

// CheckToken refuses a name that cannot be part of a subject. what says whose name it is.
func CheckToken(what, name string) error {
	if name == "" || len(name) > 63 || strings.ContainsFunc(name, unfitForToken) {
		return fmt.Errorf("%s %q must be 1 to 63 ASCII letters, digits, hyphens or underscores", what, name)
	}
	return nil
}
