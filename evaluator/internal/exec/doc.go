// Package exec evaluates plans on local tables, a set at a time.
//
// An Executor binds every slot of a plan to one row but leaves one, the axis, open. A formula then yields the bitmap of
// the axis's rows of which it holds. With the protected table as the axis that is a user's set, and with the users table
// it is a row's audience. For user 7 and the rule
//
//	EXISTS m IN members (m.usr = user.id AND m.channel = row.channel AND row.sent >= m.joined)
//
// it looks 7 up in the index of members.usr. For each of those few rows it takes the channel's entry in the index of
// messages.channel, and tests the dates of just those messages, since the indexes say that this is less work than to
// start from the range. The user's set is the union.
//
// Whatever has no set-wise form is evaluated once for each distinct tuple of the values that it reads.
//
// A Snapshot holds the tables with their derived columns and indexes, and a Transition leads from one to the next.
// Bitmaps are shared freely, and none is written to once it has been returned.
package exec
