// Package exec evaluates plans on local tables.
//
// A Executor binds every slot of a plan to one row but leaves one, the axis, open. A formula then yields the bitmap of
// the axis's rows of which it holds. With the protected table as the axis that is a user's set; with the users table
// it is a row's audience. Whatever has no set-wise form is evaluated once for each distinct tuple of the values it reads.
//
// Bitmaps are shared freely, and none is written to once it has been returned.
package exec
