// Package evaluator turns a policy and local copies of tables into each user's allowed rows, and a change of the
// tables into the bits that change. It is deterministic and does no I/O.
//
// A [Program] is a policy checked against a catalog. [Tables] are the columns that it reads, at one position.
// A [State] is the two together, with the parts that users' sets are made of. All three are immutable, so any goroutine
// may ask a State questions while the next one is being made.
//
//	program, err := evaluator.Compile("policy.yaml", text, catalog, nil)
//	state, err := program.Start(tables)
//	for state.Unfilled() {
//		state, err = state.Fill(ctx, time.Second, 0, nil)
//	}
//	set, err := state.Set(nil, evaluator.Target{User: "7", Table: "docs"})
//
//	edit := tables.Edit() // and then the transaction's rows
//	state, delta, err := state.Step(ctx, edit.Commit(), nil)
//	update := delta.UpdateFor([]string{"7"})
//
// Inside the package, rows and users are ordinals. Answers and updates for readers are in keys.
//
// A caller that wants a whole bitmap of its own for each [View] and user gets them from [State.Build], and keeps them
// up to date with [State.Advance].
package evaluator
