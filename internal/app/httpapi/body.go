package httpapi

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"math"
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/allowset/allowset/internal/core/textfile"
	"github.com/allowset/allowset/internal/transport/wire"
)

// peerPatience is how long a caller may take to send its body, or to take a part of the answer.
const peerPatience = 30 * time.Second

// readBody returns valid JSON in UTF-8.
func readBody(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(peerPatience)) // the server lifts it at the body's end
	data, err := io.ReadAll(http.MaxBytesReader(w, r.Body, wire.MaxRequest))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, errTooLarge
	} else if err != nil {
		return nil, invalid("reading the body: %w", err)
	}
	text, err := textfile.Decode("the body", data)
	if err != nil {
		return nil, invalid("%w", err)
	}
	var body json.RawMessage
	if err := json.Unmarshal([]byte(text), &body); err != nil {
		return nil, invalid("the body is not JSON: %w", err)
	}
	return body, nil
}

// members splits the body. Unlike decoding to a struct, it refuses a repeated name, and one in another case.
func (c *call) members(names ...string) (map[string]json.RawMessage, error) {
	decoder := json.NewDecoder(bytes.NewReader(c.body))
	if opening, _ := decoder.Token(); opening != json.Delim('{') {
		return nil, invalid("the body must be a JSON object with %q", names)
	}
	members := map[string]json.RawMessage{}
	for decoder.More() {
		token, _ := decoder.Token()
		name, _ := token.(string)
		if !slices.Contains(names, name) {
			return nil, invalid("the body has %q, and takes only %q: all else goes in the query string", name, names)
		} else if members[name] != nil {
			return nil, invalid("the body has %q twice", name)
		}
		var value json.RawMessage
		if err := decoder.Decode(&value); err != nil {
			return nil, err
		}
		members[name] = value
	}
	return members, nil
}

// keys reads a body that is a list of keys under the name "keys".
func (c *call) keys() ([]string, error) {
	members, err := c.members("keys")
	if err != nil {
		return nil, err
	}
	var list []json.RawMessage
	if json.Unmarshal(members["keys"], &list) != nil || list == nil {
		return nil, invalid(`the body needs a list of keys, like {"keys": ["7", "8"]}`)
	}
	keys := make([]string, len(list))
	for i, raw := range list {
		if keys[i], err = readKey(raw); err != nil {
			return nil, err
		}
	}
	return keys, nil
}

// readKey refuses even a small number, so that a caller finds out before its keys grow past 2^53.
func readKey(raw json.RawMessage) (key string, _ error) {
	if raw[0] != '"' || json.Unmarshal(raw, &key) != nil {
		return "", invalid(`the key %.40s is not a string: write keys like "42", since JavaScript rounds large numbers`, raw)
	}
	// The decoder puts U+FFFD for half a surrogate pair, which would name another row.
	const replacement = string(utf8.RuneError)
	if decoded := strings.Count(key, replacement); decoded > 0 {
		if written := strings.ToLower(string(raw)); decoded > strings.Count(written, replacement)+strings.Count(written, `\ufffd`) {
			return "", invalid("the key %.40s has half of a surrogate pair", raw)
		}
	}
	return key, nil
}

// checkIntegers refuses an integer that its sender may have rounded already.
func checkIntegers(row json.RawMessage) error {
	const firstUnsafe = 1 << 53
	decoder := json.NewDecoder(bytes.NewReader(row))
	decoder.UseNumber()
	for {
		token, err := decoder.Token()
		if err != nil {
			return nil // the end: the row is valid JSON
		}
		if number, ok := token.(json.Number); ok {
			if value, err := number.Float64(); err != nil || math.Abs(value) >= firstUnsafe {
				return invalid("the row has the number %.40s, which JavaScript may have rounded: write it as a string", number)
			}
		}
	}
}
