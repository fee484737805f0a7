package value

import (
	"iter"
	"strings"
)

// jsonView is the text of one valid JSON value, with no space around it. It is read in place:
// finding a member of a document skips over the others, and builds no tree.
// The empty view stands for a member that is missing.
type jsonView string

// view returns the text of a json or jsonb value.
func (v Value) view() jsonView { return jsonView(strings.Trim(v.S, spaces)) }

func (j jsonView) kind() jsonKind {
	if j == "" {
		return jsonNull
	}
	switch j[0] {
	case 'n':
		return jsonNull
	case '"':
		return jsonString
	case 't', 'f':
		return jsonBool
	case '[':
		return jsonArray
	case '{':
		return jsonObject
	default:
		return jsonNumber
	}
}

func isJSONSeparator(c byte) bool { return c <= ' ' || c == ',' || c == ':' }

// next splits the first value, or key, off the inside of an array or an object. It is empty at the closing bracket.
func (j jsonView) next() (first, rest jsonView) {
	for j != "" && isJSONSeparator(j[0]) {
		j = j[1:]
	}
	depth := 0
	for at := 0; at < len(j); at++ {
		switch c := j[at]; {
		case c == '"':
			for at++; at < len(j) && j[at] != '"'; at++ {
				if j[at] == '\\' {
					at++
				}
			}
		case c == '[' || c == '{':
			depth++
		case depth == 0 && (c == ']' || c == '}' || isJSONSeparator(c)):
			return j[:at], j[at:]
		case c == ']' || c == '}':
			depth--
		}
	}
	return j, ""
}

// items yields an array's elements. For any other value it yields nothing.
func (j jsonView) items() iter.Seq[jsonView] {
	return func(yield func(jsonView) bool) {
		if j.kind() != jsonArray {
			return
		}
		for item, rest := j[1:].next(); item != "" && yield(item); {
			item, rest = rest.next()
		}
	}
}

// members yields an object's keys and values. For any other value it yields nothing.
func (j jsonView) members() iter.Seq2[string, jsonView] {
	return func(yield func(string, jsonView) bool) {
		if j.kind() != jsonObject {
			return
		}
		for key, rest := j[1:].next(); key != ""; key, rest = rest.next() {
			var member jsonView
			if member, rest = rest.next(); !yield(key.unquoted(), member) {
				return
			}
		}
	}
}

// unquoted returns the content of a JSON string.
func (j jsonView) unquoted() string {
	if strings.IndexByte(string(j), '\\') < 0 {
		return string(j[1 : len(j)-1])
	}
	s := jsonScanner{rest: string(j)}
	content, _ := s.quoted() // A jsonb has no bad escape, and a json is checked by badEscape.
	return content
}

// badEscape finds an escape that the type json stores but that its functions refuse, such as \u0000.
func (j jsonView) badEscape() error {
	if !strings.Contains(string(j), `\u`) {
		return nil
	}
	s := jsonScanner{rest: string(j)}
	for {
		at := strings.IndexByte(s.rest, '"')
		if at < 0 {
			return nil
		}
		s.rest = s.rest[at:]
		if _, err := s.quoted(); err != nil {
			return err
		}
	}
}

// member returns the value under a key. Where a json repeats the key, the last one counts.
func (j jsonView) member(key string) (found jsonView) {
	for name, member := range j.members() {
		if name == key {
			found = member
		}
	}
	return found
}

func (j jsonView) length() (n int64) {
	for range j.items() {
		n++
	}
	return n
}

// item returns an array's element, counting from 0, or from the end if the index is negative.
func (j jsonView) item(index int64) jsonView {
	if index < 0 {
		index += j.length()
	}
	for item := range j.items() {
		if index--; index == -1 {
			return item
		}
	}
	return ""
}

// text is what ->> gives: a string's content, NULL for null, and the JSON of anything else.
func (j jsonView) text() Value {
	switch j.kind() {
	case jsonNull:
		return Value{}
	case jsonString:
		return Text(j.unquoted())
	default:
		return Text(string(j))
	}
}

// jsonValue returns j as a value of the type t, which is json or jsonb. A jsonb must be printed as PostgreSQL prints it.
func (t Type) jsonValue(j jsonView) Value {
	switch {
	case j == "":
		return Value{}
	case t.class == jsonb:
		return Value{Kind: KindJSON, S: string(j)}
	default:
		return Text(string(j))
	}
}
