package main

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
)

// followMoves moves each package internal/NAME of a copy of the release to where it is today, internal/LAYER/NAME.
// apidiff knows a type by its package's path, and outside code never could, so a move alone must not count as a break.
func followMoves(releaseCopy, current string) error {
	folders, err := fs.Glob(os.DirFS(releaseCopy), "internal/*")
	if err != nil {
		return err
	}
	moves := map[string]string{}
	for _, from := range folders {
		if to, _ := fs.Glob(os.DirFS(current), "internal/*/"+filepath.Base(from)); len(to) == 1 {
			moves[from] = to[0]
			target := filepath.Join(releaseCopy, to[0])
			if err := os.MkdirAll(filepath.Dir(target), 0o755); err != nil {
				return err
			}
			if err := os.Rename(filepath.Join(releaseCopy, from), target); err != nil {
				return err
			}
		}
	}
	return filepath.WalkDir(releaseCopy, func(path string, _ fs.DirEntry, err error) error {
		if err != nil || filepath.Ext(path) != ".go" {
			return err
		}
		code, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		for from, to := range moves {
			for _, end := range []string{`"`, "/"} {
				code = bytes.ReplaceAll(code, []byte(module+"/"+from+end), []byte(module+"/"+to+end))
			}
		}
		return os.WriteFile(path, code, 0o644)
	})
}
