// Package evaluator turns a policy and local copies of tables into each user's allowed rows, and a change of the
// tables into the bits that change. It is deterministic and does no I/O.
//
// A [Program] is a policy checked against a catalog. [Tables] are the columns that it reads, at one position.
// A [State] is the two together. All three are immutable, so any goroutine may ask a State questions while the next
// one is being made.
//
// A State holds no sets. Its owner keeps one bitmap for each [View] and user, first from [State.Build] and then from
// each [Delta]. In those bitmaps, rows and users are ordinals that mean something only to this package; answers and
// updates for readers are in keys.
package evaluator
