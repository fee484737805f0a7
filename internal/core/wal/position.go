// Package wal names places in PostgreSQL's write-ahead log, with no driver behind it.
package wal

import (
	"fmt"
	"strconv"
	"strings"
)

// Position is a log sequence number. It includes every transaction whose commit ends at or before it.
type Position uint64

// Parse reads a position as PostgreSQL prints it.
func Parse(text string) (Position, error) {
	high, low, _ := strings.Cut(text, "/")
	upper, upperErr := strconv.ParseUint(high, 16, 32)
	lower, lowerErr := strconv.ParseUint(low, 16, 32)
	if upperErr != nil || lowerErr != nil {
		return 0, fmt.Errorf("%q is not a position: write it as PostgreSQL does, like 16/B374D848", text)
	}
	return Position(upper<<32 | lower), nil
}

func (p Position) String() string { return fmt.Sprintf("%X/%X", uint32(p>>32), uint32(p)) }

// MarshalText keeps positions exact in JSON.
func (p Position) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText is the inverse of MarshalText.
func (p *Position) UnmarshalText(text []byte) (err error) {
	*p, err = Parse(string(text))
	return err
}
