// Command apicheck keeps two promises about the module's Go API:
//
//   - A program written against the release still compiles.
//   - Outside code can name every type that the API uses. An internal type needs an alias in some public package.
//
// Run it in the module's root, with a directory that holds the release's source:
//
//	go run ./internal/testkit/apicheck RELEASE_DIR
package main

import (
	"fmt"
	"os"
	"slices"
)

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: apicheck RELEASE_DIR")
		os.Exit(2)
	}
	problems, err := check(os.Args[1], ".")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(2)
	}
	for _, problem := range problems {
		fmt.Println(problem)
	}
	if len(problems) > 0 {
		os.Exit(1)
	}
}

func check(releaseDir, currentDir string) ([]string, error) {
	moved, err := os.MkdirTemp("", "apicheck")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(moved)
	if err := os.CopyFS(moved, os.DirFS(releaseDir)); err != nil {
		return nil, err
	}
	if err := followMoves(moved, currentDir); err != nil {
		return nil, err
	}
	release, err := load(moved)
	if err != nil {
		return nil, err
	}
	current, err := load(currentDir)
	if err != nil {
		return nil, err
	}
	return slices.Sorted(slices.Values(slices.Concat(breaks(release, current), current.unnameable()))), nil
}
