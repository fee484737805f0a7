package value

import (
	"slices"
	"strings"
)

// encoding is how the database stores text. Strings here are always UTF-8, which hides the difference from most functions.
// Each encoding shows in more functions than the one before it.
type encoding uint8

const (
	inUTF8 encoding = iota
	// inOtherEncoding has the same characters under other codes, as WIN1251 does. md5 and ascii see the codes.
	inOtherEncoding
	// inRawBytes is SQL_ASCII, where each byte counts as a character. length and substring see that too.
	inRawBytes
)

func encodingNamed(name string) encoding {
	switch name {
	case "":
		return inUTF8
	case "SQL_ASCII":
		return inRawBytes
	default:
		return inOtherEncoding
	}
}

// limitToASCII makes f fail for the strings on which encodings differ.
func (f *Func) limitToASCII(name string) {
	beyondASCII := func(v Value) bool { return v.Kind != KindBytes && v.Kind != KindArray && !isASCII(v.S) }
	apply := f.Apply
	f.Name, f.Fallible, f.given = f.Name+" of ASCII", true, nil
	f.Apply = func(args []Value) Value {
		if result := apply(args); result.IsError() || !beyondASCII(result) && !slices.ContainsFunc(args, beyondASCII) {
			return result
		}
		return Error("in a database that is not in UTF-8, " + name + " of a string that is not ASCII" + inexact)
	}
}

// bytesAsCharacters gives each byte of s a character of its own, so that _ in a LIKE pattern matches one byte.
func bytesAsCharacters(s string) string {
	var widened strings.Builder
	for _, c := range []byte(s) {
		widened.WriteRune(rune(c))
	}
	return widened.String()
}
