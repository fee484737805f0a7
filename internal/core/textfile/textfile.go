// Package textfile turns the bytes of a user's file into text, or says why it cannot.
// It follows what a file marks and never guesses a code page.
package textfile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
)

// Decode returns data as UTF-8 with no byte-order mark and with "\n" for line ends.
// It reads UTF-8, and UTF-16 that has a byte-order mark. Errors start with name.
func Decode(name string, data []byte) (string, error) {
	text, err := decode(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", name, err)
	}
	if strings.Contains(text, "\r") {
		text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)
	}
	return text, nil
}

var declaredEncoding = regexp.MustCompile(`^<\?xml[^>]*\sencoding\s*=\s*["']([^"']+)["']`)

// DecodeXML is Decode, except that a file which is not UTF-8 is read in the code page that it declares.
func DecodeXML(name string, data []byte) (string, error) {
	declared := declaredEncoding.FindSubmatch(data[:min(len(data), 200)])
	if declared == nil || utf8.Valid(data) || bytes.HasPrefix(bytes.ToLower(declared[1]), []byte("utf")) {
		return Decode(name, data)
	}
	encoding, err := htmlindex.Get(string(declared[1]))
	if err == nil {
		data, err = encoding.NewDecoder().Bytes(data)
	}
	if err != nil {
		return "", fmt.Errorf("%s: cannot read the encoding %q; save the file as UTF-8: %w", name, declared[1], err)
	}
	return Decode(name, data)
}

func decode(data []byte) (text string, err error) {
	switch text = string(data); {
	case strings.HasPrefix(text, "\xff\xfe\x00\x00"), strings.HasPrefix(text, "\x00\x00\xfe\xff"):
		return "", fmt.Errorf("the encoding is UTF-32; %s", advice)
	case strings.HasPrefix(text, "\xff\xfe"):
		text, err = decodeUTF16(data[2:], binary.LittleEndian)
	case strings.HasPrefix(text, "\xfe\xff"):
		text, err = decodeUTF16(data[2:], binary.BigEndian)
	}
	if err != nil {
		return "", err
	}
	if at := strings.IndexByte(text, 0); at >= 0 {
		return "", fmt.Errorf("line %d has a zero byte: the file is binary, or its encoding is UTF-16 with no byte-order mark; %s",
			lineAt(text, at), advice)
	}
	if !utf8.ValidString(text) {
		return "", legacyError(text)
	}
	return strings.TrimLeft(text, "\ufeff"), nil
}

const advice = "save it as UTF-8"

// decodeUTF16 is strict, where the libraries put U+FFFD in place of damage.
func decodeUTF16(data []byte, order binary.ByteOrder) (string, error) {
	var text strings.Builder
	for len(data) > 0 {
		r, size := utf8.RuneError, 0
		if len(data) >= 2 {
			r, size = rune(order.Uint16(data)), 2
		}
		if utf16.IsSurrogate(r) && len(data) >= 4 {
			if pair := utf16.DecodeRune(r, rune(order.Uint16(data[2:]))); pair != utf8.RuneError {
				r, size = pair, 4
			}
		}
		if size == 0 || utf16.IsSurrogate(r) {
			return "", fmt.Errorf("line %d is not valid UTF-16: the file is damaged or cut short", lineAt(text.String(), text.Len()))
		}
		text.WriteRune(r)
		data = data[size:]
	}
	return text.String(), nil
}

// legacyError shows the first bad bytes as Windows-1251, so that their author can recognize them.
func legacyError(text string) error {
	at := 0
	for {
		r, size := utf8.DecodeRuneInString(text[at:])
		if r == utf8.RuneError && size == 1 {
			break
		}
		at += size
	}
	var sample []rune
	for i := at; i < len(text) && i < at+20 && text[i] >= utf8.RuneSelf; i++ {
		sample = append(sample, charmap.Windows1251.DecodeByte(text[i]))
	}
	return fmt.Errorf("line %d is not valid UTF-8: the encoding looks like a legacy code page (Windows-1251 would read %q); "+
		"%s, for example with iconv -f WINDOWS-1251 -t UTF-8", lineAt(text, at), string(sample), advice)
}

func lineAt(text string, offset int) int { return strings.Count(text[:offset], "\n") + 1 }
