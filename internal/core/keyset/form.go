package keyset

import (
	"encoding/hex"
	"slices"
	"strings"
)

// form says how a list holds its keys. In every form, keys sort as their printed texts do.
type form uint8

const (
	printedForm form = iota // the text that PostgreSQL prints
	uuidForm                // the 16 bytes of a UUID
	byteaForm               // the bytes of a bytea
)

const uuidBytes = 16

// appendPrinted appends a key as PostgreSQL prints it.
func (f form) appendPrinted(text, key []byte) []byte {
	switch f {
	case uuidForm:
		start := len(text)
		text = append(text, uuidShape...)
		for i, at := range uuidPairs {
			pair := text[start+at:][:2]
			pair[0], pair[1] = hexDigits[key[i]>>4], hexDigits[key[i]&0xf]
		}
		return text
	case byteaForm:
		return hex.AppendEncode(append(text, `\x`...), key)
	default:
		return append(text, key...)
	}
}

// appendParsed is the inverse of appendPrinted. It reports false if no key of this form prints as text.
func (f form) appendParsed(key []byte, text string) ([]byte, bool) {
	switch f {
	case uuidForm:
		if !isCanonicalUUID(text) {
			return nil, false
		}
		for _, at := range uuidPairs {
			key = append(key, hexValues[text[at]]<<4|hexValues[text[at+1]])
		}
		return key, true
	case byteaForm:
		digits, prefixed := strings.CutPrefix(text, `\x`)
		if !prefixed || len(digits)%2 != 0 {
			return nil, false
		}
		for key = slices.Grow(key, len(digits)/2); digits != ""; digits = digits[2:] {
			if uuidShapes[digits[0]] != '0' || uuidShapes[digits[1]] != '0' {
				return nil, false
			}
			key = append(key, hexValues[digits[0]]<<4|hexValues[digits[1]])
		}
		return key, true
	default:
		return append(key, text...), true
	}
}

const (
	hexDigits = "0123456789abcdef"
	uuidShape = "00000000-0000-0000-0000-000000000000"
)

// uuidPairs says where the two digits of each byte are in a printed UUID.
var uuidPairs = [uuidBytes]int{0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34}

// hexValues maps a lower-case hex digit to its value. uuidShapes maps such a digit to '0', and the hyphen to itself.
var hexValues, uuidShapes = func() (values, shapes [256]byte) {
	for i, digit := range hexDigits {
		values[digit], shapes[digit] = byte(i), '0'
	}
	shapes['-'] = '-'
	return values, shapes
}()

func isCanonicalUUID(text string) bool {
	if len(text) != len(uuidShape) {
		return false
	}
	for i := range len(uuidShape) {
		if uuidShapes[text[i]] != uuidShape[i] {
			return false
		}
	}
	return true
}

// inOneForm converts the shorter list if it can. Forms differ where keys came in both versions of the protocol, or from a query.
func inOneForm(a, b *list) (*list, *list) {
	common := a.form
	if b.count > a.count {
		common = b.form
	}
	if first, second := a.in(common), b.in(common); first != nil && second != nil {
		return first, second
	}
	return a.in(printedForm), b.in(printedForm)
}

// in returns the keys in another form, or nil if one of them has no such form.
func (l *list) in(other form) *list {
	if l.form == other {
		return l
	}
	converted := &list{form: other}
	var buffer [64]byte
	for text := range l.walk(nil, false) {
		key, valid := other.appendParsed(buffer[:0], text)
		if !valid {
			return nil
		}
		add(converted, key)
	}
	return converted.finished()
}
