package broker

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"

	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/internal/core/textfile"
)

// Secret is a password that prints, logs and marshals as a placeholder.
type Secret string

const hidden = "[secret]"

func (Secret) String() string { return hidden }

// GoString hides the secret from %#v.
func (Secret) GoString() string { return hidden }

// LogValue hides the secret from slog.
func (Secret) LogValue() slog.Value { return slog.StringValue(hidden) }

// MarshalText hides the secret from JSON and YAML.
func (Secret) MarshalText() ([]byte, error) { return []byte(hidden), nil }

// ReadSecret reads a file that holds one secret, with or without a line ending.
func ReadSecret(path string) (Secret, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return "", fmt.Errorf("reading a secret: %w", err)
	}
	text, err := textfile.Decode(path, data)
	if text = strings.TrimRight(text, "\r\n"); err != nil || text == "" || strings.Contains(text, "\n") {
		// The decoder's own error may quote the file.
		return "", fmt.Errorf("%s must hold a secret as one line of UTF-8", path)
	}
	return Secret(text), nil
}

// Login is a NATS user. Its name is also its caller's name in subjects.
type Login struct {
	User     string
	Password Secret
}

// Credentials say how to sign in to a NATS server. The zero value signs in as nobody.
type Credentials struct {
	// Login's User alone, beside File or a client certificate, only names the caller.
	Login
	// File is a NATS credentials file: a user's JWT and seed.
	File string
	// TLSCA is a PEM file of the authorities to trust. TLSCert and TLSKey are the client's own.
	TLSCA, TLSCert, TLSKey string
}

// Options returns the credentials for remote.Config, remote.Dial or query.Config.
func (c Credentials) Options() ([]nats.Option, error) {
	var options []nats.Option
	if c.Password != "" && c.User == "" {
		return nil, errors.New("a NATS password needs a user")
	} else if c.User != "" {
		options = append(options, nats.UserInfo(c.User, string(c.Password)))
	}
	if c.File != "" {
		if _, err := os.Stat(c.File); err != nil {
			return nil, fmt.Errorf("reading the NATS credentials: %w", err)
		}
		options = append(options, nats.UserCredentials(c.File))
	}
	if c.TLSCA != "" {
		options = append(options, nats.RootCAs(c.TLSCA))
	}
	if (c.TLSCert == "") != (c.TLSKey == "") {
		return nil, errors.New("a client certificate for NATS needs both its certificate file and its key file")
	} else if c.TLSCert != "" {
		options = append(options, nats.ClientCert(c.TLSCert, c.TLSKey))
	}
	return options, nil
}
