package pgserver

import "os/exec"

// account has nothing to do on Windows, where pg_ctl drops privileges by itself.
type account struct{}

func serverAccount() (account, error) { return account{}, nil }

func (account) own(string) error { return nil }
func (account) apply(*exec.Cmd)  {}
func (account) describe() string { return "" }

// watch does nothing on Windows: only Stop ends the server.
func (*Server) watch() (dismiss func(), err error) { return func() {}, nil }
