package pgserver

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/jackc/pgx/v5"
)

// Replica starts a physical standby that streams from s. It has none of the slots of s.
func (s *Server) Replica(ctx context.Context) (*Server, error) {
	home, err := os.MkdirTemp("", "allowset-postgres-")
	if err != nil {
		return nil, err
	}
	replica := &Server{bin: s.bin, home: home, account: s.account, dismiss: func() {}}
	if err := replica.follow(ctx, s); err != nil {
		return nil, errors.Join(err, replica.Stop())
	}
	return replica, nil
}

// Promote makes a replica a primary, on a new timeline. Its own primary keeps running.
func (s *Server) Promote() error { return s.control("promote") }

// ResumeAsStandby is Resume for a former primary. It follows the server in its primary_conninfo setting.
func (s *Server) ResumeAsStandby() error {
	if err := s.writeData("standby.signal", nil); err != nil {
		return err
	}
	return s.Resume()
}

func (s *Server) follow(ctx context.Context, primary *Server) error {
	if err := s.account.own(s.home); err != nil {
		return err
	}
	dismiss, err := s.watch()
	if err != nil {
		return err
	}
	s.dismiss = dismiss
	label, err := s.backUp(ctx, primary)
	if err != nil {
		return err
	}
	for name, text := range map[string]string{
		"backup_label":         label,
		"standby.signal":       "",
		"postgresql.auto.conf": fmt.Sprintf("primary_conninfo = '%s'\n", primary.URL("postgres")),
	} {
		if err := s.writeData(name, []byte(text)); err != nil {
			return err
		}
	}
	if s.port, err = freePort(); err != nil {
		return err
	}
	return s.Resume()
}

// backUp takes a base backup through SQL, since the server's binaries need not include pg_basebackup.
func (s *Server) backUp(ctx context.Context, primary *Server) (label string, err error) {
	conn, err := pgx.Connect(ctx, primary.URL("postgres"))
	if err != nil {
		return "", err
	}
	defer conn.Close(ctx)
	if _, err := conn.Exec(ctx, `SELECT pg_backup_start('replica', fast => true)`); err != nil {
		return "", err
	}
	files := os.DirFS(primary.DataDir())
	err = fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		// The replica fetches its WAL by streaming.
		leftOut := strings.HasPrefix(name, "postmaster.") || strings.HasPrefix(name, "pg_replslot/") ||
			strings.HasPrefix(name, "pg_wal/") && !strings.HasSuffix(name, ".history")
		if err == nil && !leftOut {
			err = s.copyData(files, name, entry.IsDir())
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil // The primary removed it meanwhile.
		}
		return err
	})
	if err != nil {
		return "", err
	}
	err = conn.QueryRow(ctx, `SELECT labelfile FROM pg_backup_stop(wait_for_archive => false)`).Scan(&label)
	return label, err
}

func (s *Server) copyData(from fs.FS, name string, isDir bool) error {
	if isDir {
		path := filepath.Join(s.DataDir(), name)
		return errors.Join(os.Mkdir(path, 0o700), s.account.own(path))
	}
	data, err := fs.ReadFile(from, name)
	if err != nil {
		return err
	}
	return s.writeData(name, data)
}

func (s *Server) writeData(name string, data []byte) error {
	path := filepath.Join(s.DataDir(), name)
	return errors.Join(os.WriteFile(path, data, 0o600), s.account.own(path))
}
