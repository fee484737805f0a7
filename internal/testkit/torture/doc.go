// Package torture tests real worker processes under faults. It has no code but its tests.
//
// TestTorture runs random policies, writers and faults, and holds following clients to PostgreSQL's own answer.
// A seed fixes the schema, the policies, each writer's transactions and the order of faults, but not their timing.
//
//	go test ./internal/testkit/torture                                       each fault once
//	go test ./internal/testkit/torture -run Torture -v -for 10m -timeout 0   a long run, from a random seed
//	go test ./internal/testkit/torture -run Torture -v -for 10m -seed 42     the same again
//	go test ./internal/testkit/torture -run Planted -v -plant                workers with known bugs, which must be caught
package torture
