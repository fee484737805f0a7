// Package copytext splits the rows of COPY's text format without allocating.
package copytext

import (
	"bytes"
	"errors"
)

// ErrMalformed is the error for a line that COPY TO cannot have written.
var ErrMalformed = errors.New("malformed row from COPY")

// Split fills fields from a line with no newline, nil standing for NULL. It unescapes in place, and the fields point into line.
func Split(line []byte, fields [][]byte) error {
	escaped := bytes.IndexByte(line, '\\') >= 0
	if len(fields) == 0 && len(line) > 0 {
		return ErrMalformed
	}
	for i := range fields {
		end := bytes.IndexByte(line, '\t')
		if last := i == len(fields)-1; last != (end < 0) {
			return ErrMalformed
		} else if last {
			fields[i] = line[:len(line):len(line)]
		} else {
			fields[i], line = line[:end:end], line[end+1:]
		}
		if escaped {
			var ok bool
			if fields[i], ok = unescape(fields[i]); !ok {
				return ErrMalformed
			}
		}
	}
	return nil
}

// escapes are all that COPY TO writes. Octal and hexadecimal ones are only ever read by it.
var escapes = [256]byte{'b': '\b', 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t', 'v': '\v', '\\': '\\'}

func unescape(field []byte) (text []byte, ok bool) {
	first := bytes.IndexByte(field, '\\')
	if first < 0 {
		return field, true
	}
	if string(field) == `\N` {
		return nil, true
	}
	text = field[:first]
	for i := first; i < len(field); i++ {
		c := field[i]
		if c == '\\' {
			if i++; i == len(field) || escapes[field[i]] == 0 {
				return nil, false
			}
			c = escapes[field[i]]
		}
		text = append(text, c)
	}
	return text, true
}
