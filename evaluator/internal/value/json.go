package value

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// jsonKind lists the kinds of JSON in the order that jsonb sorts them.
type jsonKind uint8

const (
	jsonNull jsonKind = iota
	jsonString
	jsonNumber
	jsonBool
	jsonArray
	jsonObject
)

// document is a decoded jsonb. An object's items are its values, beside its keys in jsonb's order.
type document struct {
	kind   jsonKind
	scalar Value
	keys   []string
	items  []document
}

func readJSON(input string) (Value, error) {
	if !json.Valid([]byte(input)) {
		return Value{}, errSyntax
	}
	s := jsonScanner{rest: input}
	d, err := s.document()
	return Value{Kind: KindJSON, S: string(d.print(nil))}, err
}

func (v Value) document() document {
	s := jsonScanner{rest: v.S}
	d, _ := s.document() // readJSON has accepted it.
	return d
}

// jsonKey drops the zeros that end a number's fraction, since 1.50 equals 1.5. It allocates only if there are any.
func jsonKey(v Value) Value {
	if !strings.Contains(v.S, ".") {
		return v
	}
	var key []byte
	copied := 0
	for at := 0; at < len(v.S); {
		if c := v.S[at]; c != '"' && (c < '0' || c > '9') {
			at++
			continue
		}
		token, _ := jsonView(v.S[at:]).next()
		if trimmed := trimFraction(string(token)); len(trimmed) < len(token) {
			key, copied = append(key, v.S[copied:at+len(trimmed)]...), at+len(token)
		}
		at += len(token)
	}
	if key != nil {
		v.S = string(key) + v.S[copied:]
	}
	return v
}

// jsonScanner decodes text that json.Valid has accepted. encoding/json would
// replace the escapes that PostgreSQL refuses, and not report them.
type jsonScanner struct{ rest string }

func (s *jsonScanner) accept(token string) (found bool) {
	s.rest, found = strings.CutPrefix(strings.TrimLeft(s.rest, spaces+",:"), token)
	return found
}

func (s *jsonScanner) document() (document, error) {
	switch {
	case s.accept("null"):
		return document{}, nil
	case s.accept("true"):
		return document{kind: jsonBool, scalar: Bool(true)}, nil
	case s.accept("false"):
		return document{kind: jsonBool, scalar: Bool(false)}, nil
	case s.accept("["):
		d := document{kind: jsonArray}
		for !s.accept("]") {
			item, err := s.document()
			if err != nil {
				return document{}, err
			}
			d.items = append(d.items, item)
		}
		return d, nil
	case s.accept("{"):
		return s.object()
	case s.rest[0] == '"':
		content, err := s.quoted()
		return document{kind: jsonString, scalar: Text(content)}, err
	default:
		rest := strings.TrimLeft(s.rest, "0123456789+-.eE")
		number, err := readNumeric(s.rest[:len(s.rest)-len(rest)])
		s.rest = rest
		return document{kind: jsonNumber, scalar: number}, err
	}
}

func (s *jsonScanner) object() (document, error) {
	d, members := document{kind: jsonObject}, map[string]document{}
	for !s.accept("}") {
		key, err := s.quoted()
		if err != nil {
			return document{}, err
		}
		if _, repeated := members[key]; !repeated {
			d.keys = append(d.keys, key)
		}
		if members[key], err = s.document(); err != nil {
			return document{}, err
		}
	}
	slices.SortFunc(d.keys, func(a, b string) int { return cmp.Or(cmp.Compare(len(a), len(b)), cmp.Compare(a, b)) })
	for _, key := range d.keys {
		d.items = append(d.items, members[key])
	}
	return d, nil
}

// The characters that JSON escapes with one letter, and those letters.
const (
	escapedCharacters = "\"\\\b\f\n\r\t/"
	escapeLetters     = `"\bfnrt/`
)

func (s *jsonScanner) quoted() (string, error) {
	var content []byte
	s.rest = s.rest[1:]
	for {
		plain := strings.IndexAny(s.rest, `"\`)
		content, s.rest = append(content, s.rest[:plain]...), s.rest[plain:]
		switch {
		case s.rest[0] == '"':
			s.rest = s.rest[1:]
			return string(content), nil
		case s.rest[1] != 'u':
			content, s.rest = append(content, escapedCharacters[strings.IndexByte(escapeLetters, s.rest[1])]), s.rest[2:]
			continue
		}
		r := s.codeUnit()
		if utf16.IsSurrogate(r) {
			if r = utf16.DecodeRune(r, s.codeUnit()); r == utf8.RuneError {
				return "", errors.New("it holds half of a surrogate pair")
			}
		}
		if r == 0 {
			return "", errors.New(`PostgreSQL cannot store \u0000`)
		}
		content = utf8.AppendRune(content, r)
	}
}

// codeUnit reads a \u escape, or returns 0 if none comes next.
func (s *jsonScanner) codeUnit() rune {
	if !strings.HasPrefix(s.rest, `\u`) {
		return 0
	}
	unit, _ := strconv.ParseUint(s.rest[2:6], 16, 16)
	s.rest = s.rest[6:]
	return rune(unit)
}

// print appends d as PostgreSQL prints it.
func (d document) print(out []byte) []byte {
	switch d.kind {
	case jsonNull:
		return append(out, "null"...)
	case jsonString:
		return printJSONString(out, d.scalar.S)
	case jsonBool:
		return strconv.AppendBool(out, d.scalar.IsTrue())
	case jsonNumber:
		return append(out, formatNumeric(d.scalar)...)
	}
	brackets := "[]"
	if d.kind == jsonObject {
		brackets = "{}"
	}
	out = append(out, brackets[0])
	for i, item := range d.items {
		if i > 0 {
			out = append(out, ", "...)
		}
		if d.kind == jsonObject {
			out = append(printJSONString(out, d.keys[i]), ": "...)
		}
		out = item.print(out)
	}
	return append(out, brackets[1])
}

func printJSONString(out []byte, s string) []byte {
	out = append(out, '"')
	for _, c := range []byte(s) {
		switch at := strings.IndexByte(escapedCharacters, c); {
		case at >= 0 && c != '/':
			out = append(out, '\\', escapeLetters[at])
		case c < ' ':
			out = fmt.Appendf(out, `\u%04x`, c)
		default:
			out = append(out, c)
		}
	}
	return append(out, '"')
}

// compareDocuments orders whole jsonb values. PostgreSQL keeps a lone scalar
// as an array of one, which is why the empty array sorts below it.
func compareDocuments(a, b document) int {
	isEmptyArray := func(d document) bool { return d.kind == jsonArray && len(d.items) == 0 }
	switch {
	case isEmptyArray(a) && b.kind < jsonArray:
		return -1
	case isEmptyArray(b) && a.kind < jsonArray:
		return 1
	default:
		return a.compare(b)
	}
}

func (d document) compare(other document) int {
	if order := cmp.Or(cmp.Compare(d.kind, other.kind), cmp.Compare(len(d.items), len(other.items))); order != 0 {
		return order
	}
	for i, item := range d.items {
		if d.kind == jsonObject && d.keys[i] != other.keys[i] {
			return cmp.Compare(d.keys[i], other.keys[i])
		}
		if order := item.compare(other.items[i]); order != 0 {
			return order
		}
	}
	if d.scalar.IsNull() {
		return 0
	}
	return Compare(d.scalar, other.scalar)
}
