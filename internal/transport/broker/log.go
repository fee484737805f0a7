package broker

import (
	"fmt"
	"log/slog"
	"strings"
)

// serverLog passes the server's warnings and errors on. Its traces, which would show credentials, stay off.
type serverLog struct {
	logger *slog.Logger
	// fatal gets the first reason why the server cannot run.
	fatal chan string
}

func (l *serverLog) Noticef(string, ...any) {}
func (l *serverLog) Debugf(string, ...any)  {}
func (l *serverLog) Tracef(string, ...any)  {}

func (l *serverLog) Warnf(format string, args ...any) {
	// The advice to hash passwords is for a server's own configuration file, and there is none.
	if !strings.HasPrefix(format, "Plaintext passwords") {
		l.Errorf(format, args...)
	}
}

func (l *serverLog) Errorf(format string, args ...any) {
	message := fmt.Sprintf(format, args...)
	// A parser error quotes what the client sent, which may be its password.
	if cause, _, quoted := strings.Cut(message, "proto='"); quoted {
		message = cause
	}
	l.logger.Warn("embedded NATS", "message", message)
}

func (l *serverLog) Fatalf(format string, args ...any) {
	select {
	case l.fatal <- fmt.Sprintf(format, args...):
	default:
	}
}
