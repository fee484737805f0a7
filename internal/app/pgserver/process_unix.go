//go:build unix

package pgserver

import (
	"errors"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
)

// account is whom the server runs as. The zero value is this process's own user.
type account struct {
	name       string
	credential *syscall.Credential
}

// serverAccount picks an unprivileged user for root, whom PostgreSQL refuses.
func serverAccount() (account, error) {
	if os.Geteuid() != 0 {
		return account{}, nil
	}
	for _, name := range []string{"postgres", "nobody"} {
		found, err := user.Lookup(name)
		if err != nil {
			continue
		}
		uid, uidErr := strconv.ParseUint(found.Uid, 10, 32)
		gid, gidErr := strconv.ParseUint(found.Gid, 10, 32)
		if uidErr == nil && gidErr == nil {
			return account{name, &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}, nil
		}
	}
	return account{}, errors.New("PostgreSQL does not run as root, and there is no user postgres or nobody: run as another user")
}

func (a account) own(path string) error {
	if a.credential == nil {
		return nil
	}
	return os.Chown(path, int(a.credential.Uid), int(a.credential.Gid))
}

// apply also gives the command its own process group, so that Ctrl-C leaves the order of stopping to us.
func (a account) apply(command *exec.Cmd) {
	command.SysProcAttr = &syscall.SysProcAttr{Credential: a.credential, Setpgid: true}
}

func (a account) describe() string {
	if a.credential == nil {
		return ""
	}
	return " as user " + a.name + ", who must be able to reach it and the temporary directory"
}

// watch starts a shell that removes the server once its standard input closes, which the kernel does however we die.
func (s *Server) watch() (dismiss func(), err error) {
	const script = `read -r _; "$1" -D "$2" stop -m immediate -w; cd / && rm -rf "$3"`
	command := exec.Command("/bin/sh", "-c", script, "sh", filepath.Join(s.bin, "pg_ctl"), s.DataDir(), s.home)
	command.Dir = s.home
	s.account.apply(command)
	lifeline, err := command.StdinPipe()
	if err != nil {
		return nil, err
	}
	if err := command.Start(); err != nil {
		return nil, err
	}
	return sync.OnceFunc(func() {
		lifeline.Close()
		_ = command.Wait() // Stop removes what is left, and reports that.
	}), nil
}
