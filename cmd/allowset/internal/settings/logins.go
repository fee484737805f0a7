package settings

import (
	"fmt"
	"strings"

	"github.com/allowset/allowset/internal/transport/broker"
)

// ReadLogins reads a file of NAME:TOKEN lines, less blank ones and # comments. No message shows a token.
func ReadLogins(path string) ([]broker.Login, error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	var logins []broker.Login
	for i, line := range strings.Split(text, "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		name, token, _ := strings.Cut(line, ":")
		login := broker.Login{User: strings.TrimSpace(name), Password: broker.Secret(strings.TrimSpace(token))}
		if login.User == "" || login.Password == "" {
			return nil, fmt.Errorf("%s:%d: a line must be NAME:TOKEN", path, i+1)
		}
		logins = append(logins, login)
	}
	if len(logins) == 0 {
		return nil, fmt.Errorf("%s has no NAME:TOKEN line", path)
	}
	return logins, nil
}
