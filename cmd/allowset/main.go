// Command allowset runs the worker that indexes who may access which rows of a PostgreSQL
// database, asks it questions, and helps to write its policy.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/allowset/allowset/cmd/allowset/internal/arguments"
	"github.com/allowset/allowset/cmd/allowset/internal/output"
	"github.com/allowset/allowset/internal/core/access"
)

// The exit statuses.
const (
	statusDone     = 0
	statusNegative = 1 // denied, or differences found
	statusError    = 2
)

// errNegative ends a command that has printed its answer, and the answer is no.
var errNegative = errors.New("denied, or differences found")

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second signal ends the process at once.

	root := rootCommand()
	root.SetArgs(arguments.ProtectNegatives(root, os.Args[1:]))
	err := root.ExecuteContext(ctx)
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		err = errors.New("interrupted")
	}
	if err != nil && !errors.Is(err, errNegative) {
		fmt.Fprintln(os.Stderr, "allowset:", output.Text(err.Error()))
	}
	os.Exit(exitStatus(err))
}

func exitStatus(err error) int {
	switch {
	case err == nil:
		return statusDone
	case errors.Is(err, errNegative), access.CodeOf(err) == access.Denied:
		return statusNegative
	default:
		return statusError
	}
}

// negativeUnless turns an answer that was printed into the command's outcome.
func negativeUnless(yes bool, printing error) error {
	if printing != nil || yes {
		return printing
	}
	return errNegative
}
