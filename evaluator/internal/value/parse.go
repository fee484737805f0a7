package value

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

var (
	errSyntax = errors.New("invalid syntax")
	errRange  = errors.New("out of range")
)

// spaces are what PostgreSQL's input functions skip.
const spaces = " \t\n\r\v\f"

// Parse reads PostgreSQL's output under DateStyle=ISO and bytea_output=hex. The result never aliases output.
func (t Type) Parse(output []byte) (Value, error) {
	switch t.class {
	case integer2, integer4, integer8, numeric:
		if v, ok := shortNumber(output); ok && (t.class == numeric || v.Kind == KindInt && t.holds(v.N)) {
			return v, nil
		}
	case boolean:
		if len(output) == 1 && (output[0] == 't' || output[0] == 'f') {
			return Bool(output[0] == 't'), nil
		}
	case uuid:
		if v, ok := printedUUID(output); ok {
			return v, nil
		}
	case unknown, text, varchar, bpchar, identifier, citext, jsonText, opaque:
		return t.textValue(string(output)), nil
	case jsonb:
		// PostgreSQL prints each document in one way, which is also how it is kept here.
		return Value{Kind: KindJSON, S: string(output)}, nil
	case array:
		if v, ok := plainList(t.Element(), output); ok {
			return v, nil
		}
	case date, timestamp, timestamptz:
		if micros, err := t.readTime(string(output)); err == nil {
			return instant(micros), nil
		}
	}
	return t.read(string(output))
}

// Input reads what a person writes, in a literal or a key. It takes the forms that mean
// the same in every PostgreSQL session and version, and does not apply t's modifier.
func (t Type) Input(input string) (Value, error) {
	if !utf8.ValidString(input) || strings.IndexByte(input, 0) >= 0 {
		return Value{}, fmt.Errorf("%s is not a valid %s: it holds a zero byte or is not UTF-8", excerpt(input), t.SQL())
	}
	return t.read(input)
}

func (t Type) read(input string) (Value, error) {
	v, err := t.decode(input)
	switch {
	case err == nil:
		return v, nil
	case errors.Is(err, errSyntax):
		return Value{}, fmt.Errorf("%s is not a valid %s", excerpt(input), t.SQL())
	case errors.Is(err, errRange):
		return Value{}, fmt.Errorf("%s is out of range for %s", excerpt(input), t.SQL())
	default:
		return Value{}, fmt.Errorf("%s is not a valid %s: %w", excerpt(input), t.SQL(), err)
	}
}

func excerpt(s string) string {
	const limit = 60
	if utf8.RuneCountInString(s) > limit {
		return fmt.Sprintf("%.*q…", limit, s)
	}
	return strconv.Quote(s)
}

func (t Type) decode(input string) (Value, error) {
	trimmed := strings.Trim(input, spaces)
	switch t.class {
	case boolean:
		return readBool(trimmed)
	case integer2, integer4, integer8:
		n, err := strconv.ParseInt(trimmed, 10, 64)
		switch {
		case errors.Is(err, strconv.ErrSyntax):
			return Value{}, errSyntax
		case err != nil || !t.holds(n):
			return Value{}, errRange
		}
		return Int(n), nil
	case numeric:
		return readNumeric(trimmed)
	case float4, float8:
		return t.readFloat(trimmed)
	case uuid:
		return readUUID(input)
	case bytea:
		return readBytes(input)
	case date, timestamp, timestamptz:
		micros, err := t.readTime(trimmed)
		return instant(micros), err
	case interval:
		return t.readInterval(trimmed)
	case jsonText:
		if !json.Valid([]byte(input)) {
			return Value{}, errSyntax
		}
		return Text(input), nil
	case jsonb:
		return readJSON(input)
	case enum:
		place := slices.Index(t.definition.Labels, input)
		if place < 0 {
			return Value{}, fmt.Errorf("its labels are %q", t.definition.Labels)
		}
		return Value{Kind: KindEnum, N: int64(place)}, nil
	case array:
		return readArray(t.Element(), trimmed)
	default:
		return t.textValue(input), nil
	}
}

// holds reports whether the integer type t has room for n.
func (t Type) holds(n int64) bool {
	switch t.class {
	case integer2:
		return math.MinInt16 <= n && n <= math.MaxInt16
	case integer4:
		return math.MinInt32 <= n && n <= math.MaxInt32
	default:
		return true
	}
}

func readBool(input string) (Value, error) {
	word := foldASCII.lower(input)
	abbreviates := func(full string) bool { return word != "" && strings.HasPrefix(full, word) }
	switch {
	case abbreviates("true") || abbreviates("yes") || word == "on" || word == "1":
		return Bool(true), nil
	case abbreviates("false") || abbreviates("no") || word == "of" || word == "off" || word == "0":
		return Bool(false), nil
	default:
		return Value{}, errSyntax
	}
}

func printedUUID(output []byte) (Value, bool) {
	if len(output) != 36 || output[8] != '-' || output[13] != '-' || output[18] != '-' || output[23] != '-' {
		return Value{}, false
	}
	var digits [32]byte
	copy(digits[0:8], output)
	copy(digits[8:12], output[9:])
	copy(digits[12:16], output[14:])
	copy(digits[16:20], output[19:])
	copy(digits[20:], output[24:])
	var raw [16]byte
	_, err := hex.Decode(raw[:], digits[:])
	return Value{Kind: KindBytes, S: string(raw[:])}, err == nil
}

// readUUID takes optional braces, and a hyphen after any group of four digits.
func readUUID(input string) (Value, error) {
	if len(input) > 2 && input[0] == '{' && input[len(input)-1] == '}' {
		input = input[1 : len(input)-1]
	}
	var digits strings.Builder
	for group := range 8 {
		if group > 0 {
			input = strings.TrimPrefix(input, "-")
		}
		if len(input) < 4 {
			return Value{}, errSyntax
		}
		digits.WriteString(input[:4])
		input = input[4:]
	}
	raw, err := hex.DecodeString(digits.String())
	if err != nil || input != "" {
		return Value{}, errSyntax
	}
	return Value{Kind: KindBytes, S: string(raw)}, nil
}

func readBytes(input string) (Value, error) {
	if digits, isHex := strings.CutPrefix(input, `\x`); isHex {
		// PostgreSQL takes spaces between bytes, and never writes them.
		raw, err := hex.DecodeString(digits)
		if err == nil {
			return Value{Kind: KindBytes, S: string(raw)}, nil
		}
		raw = raw[:0]
		for run := range strings.FieldsFuncSeq(digits, func(r rune) bool { return r == ' ' || r == '\t' || r == '\n' || r == '\r' }) {
			if raw, err = hex.AppendDecode(raw, []byte(run)); err != nil {
				return Value{}, errSyntax
			}
		}
		return Value{Kind: KindBytes, S: string(raw)}, nil
	}
	var raw []byte
	for i := 0; i < len(input); i++ {
		switch {
		case input[i] != '\\':
			raw = append(raw, input[i])
		case strings.HasPrefix(input[i:], `\\`):
			raw = append(raw, '\\')
			i++
		case i+4 > len(input):
			return Value{}, errSyntax
		default:
			octet, err := strconv.ParseUint(input[i+1:i+4], 8, 8)
			if err != nil {
				return Value{}, errSyntax
			}
			raw = append(raw, byte(octet))
			i += 3
		}
	}
	return Value{Kind: KindBytes, S: string(raw)}, nil
}

// FromJSON reads one column of a proposed row, and rounds, pads or refuses it as an assignment would.
// JSON's null is NULL. A jsonb column takes any other JSON as it stands.
func (t Type) FromJSON(raw json.RawMessage) (Value, error) {
	raw = bytes.TrimSpace(raw)
	if !json.Valid(raw) {
		return Value{}, fmt.Errorf("%s is not valid JSON", excerpt(string(raw)))
	}
	input := string(raw)
	switch {
	case input == "null":
		return Value{}, nil
	case t.class == jsonb || t.class == jsonText:
	case raw[0] == '"':
		scanner := jsonScanner{rest: input}
		var err error
		if input, err = scanner.quoted(); err != nil {
			return Value{}, fmt.Errorf("%s is not a valid %s: %w", excerpt(string(raw)), t.SQL(), err)
		}
	case raw[0] == '[' && t.class == array:
		return arrayFromJSON(t.Element(), raw)
	case (raw[0] == '[' || raw[0] == '{') && t.class != opaque:
		return Value{}, fmt.Errorf("%s is not a valid %s", excerpt(input), t.SQL())
	}
	v, err := t.Input(input)
	if err != nil {
		return Value{}, err
	}
	if v = t.fit(v, false); v.IsError() {
		return Value{}, errors.New(v.S)
	}
	return v, nil
}

// fit applies t's modifier. A cast cuts a long string, where an assignment refuses it.
func (t Type) fit(v Value, cut bool) Value {
	switch {
	case v.IsNull() || v.IsError() || !t.modified:
		return v
	case t.class == array:
		return v.mapElements(func(element Value) Value { return t.Element().fit(element, cut) })
	case t.class == interval:
		return v.interval().fit(t.modifier)
	case t.class == numeric:
		return t.fitNumeric(v)
	case t.class == timestamp || t.class == timestamptz:
		return roundTime(v, int(t.modifier))
	case t.class == varchar || t.class == bpchar:
		runes, length := []rune(v.S), t.length()
		if len(runes) > length {
			if !cut && strings.Trim(string(runes[length:]), " ") != "" {
				return Error("value too long for type " + t.String())
			}
			v.S = string(runes[:length])
		} else if t.class == bpchar {
			v.S += strings.Repeat(" ", length-len(runes))
		}
	}
	return v
}
