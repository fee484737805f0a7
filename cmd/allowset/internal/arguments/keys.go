package arguments

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/allowset/allowset/cmd/allowset/internal/output"
	"github.com/allowset/allowset/internal/core/textfile"
)

// Stdin is the argument that stands for standard input.
const Stdin = "-"

// ErrNoKeys says that a command which needs keys got none.
var ErrNoKeys = errors.New("no key was given: list keys after the table, or one a line on standard input")

// Keys returns the keys among a command's arguments. With none there, or with a lone "-", it reads
// them from stdin, one a line. Only an explicit "-" may give an empty list.
func Keys(ctx context.Context, args []string, stdin io.Reader) ([]string, error) {
	asked := slices.Equal(args, []string{Stdin})
	if len(args) > 0 && !asked {
		return args, nil
	}
	if !asked && output.IsTerminal(stdin) {
		return nil, ErrNoKeys
	}
	text, err := Text(ctx, stdin)
	if err != nil {
		return nil, err
	}
	// Spaces stay: they may be part of a text key.
	keys := strings.FieldsFunc(text, func(r rune) bool { return r == '\n' })
	if len(keys) == 0 && !asked {
		return nil, ErrNoKeys
	}
	return keys, nil
}

// Text reads all of standard input, however Windows or a spreadsheet encoded it.
func Text(ctx context.Context, stdin io.Reader) (string, error) {
	var data []byte
	// A read cannot be cancelled, so it is left behind: the command is about to exit.
	done := make(chan error, 1)
	go func() {
		var err error
		data, err = io.ReadAll(stdin)
		done <- err
	}()
	select {
	case <-ctx.Done():
		return "", fmt.Errorf("standard input did not end in time: %w", ctx.Err())
	case err := <-done:
		if err != nil {
			return "", fmt.Errorf("standard input: %w", err)
		}
		return textfile.Decode("standard input", data)
	}
}
