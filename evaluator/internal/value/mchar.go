package value

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"

	"golang.org/x/text/unicode/norm"
)

// mchar and mvarchar are the string types of 1C's extension for PostgreSQL. It calls two strings equal when, without
// their trailing spaces, they have the same length in UTF-16 and ICU's root collation finds no difference but case
// and width. So "Склад" equals "СКЛАД  ", and differs from " склад" and from "Склaд" with a Latin a. "ё" differs from "е".
//
// Go has no ICU. For the characters listed here, ICU's answer is that of compatibility decomposition and lower case,
// which a test checks against PostgreSQL's own ICU. A comparison of a string with any other character is an error.

type runeRange struct{ first, last rune }

var (
	// mcharComparable has Latin, Greek, Cyrillic, Armenian, Georgian, punctuation, symbols, Han and emoji.
	// The gaps inside those blocks are characters that ICU ranks otherwise than their decomposition.
	mcharComparable = []runeRange{
		{0x0, 0xa7}, {0xa9, 0xae}, {0xb0, 0xb3}, {0xb5, 0xb7}, {0xb9, 0x17e}, {0x386, 0x38a}, {0x38c, 0x38c}, {0x38e, 0x3a1}, {0x3a3, 0x3ce},
		{0x400, 0x45f}, {0x490, 0x4ff}, {0x531, 0x556}, {0x561, 0x586}, {0x10d0, 0x10f0},
		{0x2000, 0x2016}, {0x2018, 0x203d}, {0x203f, 0x205e}, {0x20a0, 0x20a7}, {0x20a9, 0x20bf}, {0x2100, 0x214c}, {0x2150, 0x217f},
		{0x2190, 0x22ff}, {0x2500, 0x2775}, {0x2794, 0x27bf}, {0x4e00, 0x9fa5}, {0xfe0e, 0xfe0f}, {0xfeff, 0xfeff}, {0x1f300, 0x1f64f},
	}
	// mcharIgnored are the control and format characters that ICU skips. They still count in the length.
	mcharIgnored = []runeRange{
		{0x0, 0x8}, {0xe, 0x1f}, {0x7f, 0x84}, {0x86, 0x9f}, {0xad, 0xad}, {0x200b, 0x200f}, {0x202a, 0x202e}, {0xfe0e, 0xfe0f}, {0xfeff, 0xfeff},
	}
)

func inRanges(ranges []runeRange, r rune) bool {
	for _, span := range ranges {
		if r <= span.last {
			return r >= span.first
		}
	}
	return false
}

// MCharKey returns a text that is the same for two strings exactly when they are equal as mvarchar.
func MCharKey(s string) (string, error) {
	s = strings.TrimRight(s, " ")
	length := 0
	for _, r := range s {
		if length += utf16.RuneLen(r); !inRanges(mcharComparable, r) {
			return "", fmt.Errorf("the equality of mvarchar cannot be matched exactly for %s, which has the character %U", excerpt(s), r)
		}
	}
	folded := strings.Map(func(r rune) rune {
		switch {
		case inRanges(mcharIgnored, r):
			return -1
		case r == 'ς':
			return 'σ'
		}
		return unicode.ToLower(r)
	}, norm.NFKD.String(s))
	// ICU reads this pair as one letter of Catalan, in some spellings and not in others.
	if strings.Contains(folded, "l·") {
		return "", fmt.Errorf("the equality of mvarchar cannot be matched exactly for %s, which has a middle dot after an l", excerpt(s))
	}
	return strconv.Itoa(length) + ":" + folded, nil
}

// IsMChar reports whether t is mchar or mvarchar.
func (t Type) IsMChar() bool { return t.class == mchar }

// mcharKey is Key for these types. A string that cannot be compared equals only its own spelling, so that it can still name a row.
func mcharKey(v Value) Value {
	key, err := MCharKey(v.S)
	if err != nil {
		key = "?" + strings.TrimRight(v.S, " ")
	}
	return Text(key)
}

// checkedMChar returns a Func that turns a string whose equality cannot be matched exactly into an error,
// and leaves any other as it is.
func (t Type) checkedMChar() *Func {
	return &Func{
		Name: "comparable " + t.SQL(), Result: t, Implicit: true, Fallible: true,
		Apply: func(args []Value) Value {
			_, err := MCharKey(args[0].S)
			return orError(args[0], err)
		},
		SQL: func(args []string) string { return args[0] },
	}
}

// MCharName converts an mchar or mvarchar to text without its trailing spaces, which are no part of a name.
var MCharName = &Func{
	Name: "name in an mvarchar", Result: TextType,
	Apply: func(args []Value) Value { return Text(strings.TrimRight(args[0].S, " ")) },
	SQL:   func(args []string) string { return "rtrim(CAST(" + args[0] + " AS text))" },
}
