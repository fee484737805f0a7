package pgquery

import (
	"bytes"
	"crypto/sha256"
	"database/sql"
	"encoding/base64"
	"fmt"
	"strings"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/query"
)

// place is a row's value for each term of an order, as text.
type place []sql.NullString

// cursor is where a page starts: just past a place, or with no place, at an end.
//
// It is written as URL-safe base64 of the version, a checksum and a body. The body is the direction, and for
// each value a zero byte, which no text of PostgreSQL holds, and then nothing for NULL or else "=" and the text.
type cursor struct {
	backward bool
	place    place
}

const (
	cursorVersion = 1
	checksumSize  = 6

	forward, backward = ">", "<"
)

// checksum catches a cursor that was cut short or belongs to another order. It is no signature.
func checksum(body []byte, of order) []byte {
	hash := sha256.New()
	for _, t := range of {
		fmt.Fprintf(hash, "%q%s,", t.By, t.direction())
	}
	hash.Write(body)
	return hash.Sum(nil)[:checksumSize]
}

func (c cursor) format(of order) string {
	body := []byte(forward)
	if c.backward {
		body = []byte(backward)
	}
	for _, value := range c.place {
		if body = append(body, 0); value.Valid {
			body = append(append(body, '='), value.String...)
		}
	}
	return base64.RawURLEncoding.EncodeToString(bytes.Join([][]byte{{cursorVersion}, checksum(body, of), body}, nil))
}

func parseCursor(text string, of order) (cursor, error) {
	refuse := func(why string) (cursor, error) {
		return cursor{}, access.Errorf(query.Invalid, "the cursor %s: start again from the first page", why)
	}
	if text == "" {
		return cursor{}, nil
	}
	raw, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil || len(raw) <= 1+checksumSize {
		return refuse("is damaged")
	}
	version, sum, body := raw[0], raw[1:1+checksumSize], raw[1+checksumSize:]
	if version != cursorVersion {
		return refuse("is damaged, or from another version")
	}
	fields := strings.Split(string(body), "\x00")
	direction, values := fields[0], fields[1:]
	if !bytes.Equal(sum, checksum(body, of)) || len(values) != 0 && len(values) != len(of) {
		return refuse("is damaged, or for another order")
	}
	c := cursor{backward: direction == backward}
	for i, field := range values {
		value, present := strings.CutPrefix(field, "=")
		if !present && of[i].key != nil {
			return refuse("is damaged")
		}
		c.place = append(c.place, sql.NullString{String: value, Valid: present})
	}
	return c, nil
}
