package value

import (
	"crypto/md5"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"hash"
	"strings"
	"unicode/utf8"
)

// Functions that see a string as bytes: sizes, hashes and encodings.
func init() {
	oneBytea := []Type{byteaType}
	size := func(args []Value) Value { return Int(int64(len(args[0].S))) }
	for _, t := range []Type{TextType, {class: bpchar}, byteaType} {
		declare(builtin{name: "octet_length", takes: []Type{t}, gives: IntType, differsFrom: inOtherEncoding, apply: size})
	}
	for _, t := range []Type{TextType, byteaType} {
		declare(builtin{
			name: "md5", takes: []Type{t}, gives: TextType, differsFrom: inOtherEncoding,
			apply: func(args []Value) Value { return Text(hex.EncodeToString(digest(md5.New(), args[0].S))) },
		})
	}
	for name, newHash := range map[string]func() hash.Hash{"sha224": sha256.New224, "sha256": sha256.New, "sha384": sha512.New384, "sha512": sha512.New} {
		declare(builtin{name: name, takes: oneBytea, gives: byteaType, apply: func(args []Value) Value { return bytesValue(string(digest(newHash(), args[0].S))) }})
	}
	declare(
		builtin{name: "length", takes: oneBytea, gives: IntType, apply: size},
		builtin{name: "||", takes: []Type{byteaType, byteaType}, gives: byteaType, apply: func(args []Value) Value { return bytesValue(args[0].S + args[1].S) }},
		builtin{name: "encode", takes: []Type{byteaType, TextType}, gives: TextType, fallible: true, apply: encode, given: decidedBy(1, encode)},
		builtin{name: "decode", takes: twoTexts, gives: byteaType, fallible: true, apply: decode, given: refusedBy(1, decode)},
		builtin{name: "convert_to", takes: []Type{TextType, {class: identifier}}, gives: byteaType, fallible: true, apply: convertTo, given: decidedBy(1, convertTo)},
		builtin{
			name: "convert_from", takes: []Type{byteaType, {class: identifier}}, gives: TextType, fallible: true,
			apply: convertFrom, given: refusedBy(1, convertFrom), differsFrom: inOtherEncoding,
		},
		builtin{name: "ascii", takes: oneText, gives: IntType, differsFrom: inOtherEncoding, apply: codePoint},
		builtin{name: "chr", takes: []Type{IntType}, gives: TextType, fallible: true, differsFrom: inOtherEncoding, apply: character},
	)
}

func bytesValue(raw string) Value { return Value{Kind: KindBytes, S: raw} }

func digest(h hash.Hash, s string) []byte {
	h.Write([]byte(s))
	return h.Sum(nil)
}

func unknownEncoding(name Value, known string) Value {
	return Error(fmt.Sprintf("the encoding %s%s; use %s", excerpt(name.S), inexact, known))
}

func encode(args []Value) Value {
	switch foldASCII.lower(args[1].S) {
	case "hex":
		return Text(hex.EncodeToString([]byte(args[0].S)))
	case "base64":
		// A line break follows each 57 bytes.
		var lines strings.Builder
		raw := []byte(args[0].S)
		for ; len(raw) >= 57; raw = raw[57:] {
			lines.WriteString(base64.StdEncoding.EncodeToString(raw[:57]) + "\n")
		}
		return Text(lines.String() + base64.StdEncoding.EncodeToString(raw))
	default:
		return unknownEncoding(args[1], "hex or base64")
	}
}

func decode(args []Value) Value {
	switch foldASCII.lower(args[1].S) {
	case "hex":
		return orError(byteaType.read(`\x` + args[0].S))
	case "base64":
		raw, err := base64.StdEncoding.DecodeString(strings.NewReplacer(" ", "", "\t", "").Replace(args[0].S))
		if err != nil {
			return Error(excerpt(args[0].S) + " is not valid base64")
		}
		return bytesValue(string(raw))
	default:
		return unknownEncoding(args[1], "hex or base64")
	}
}

func convertTo(args []Value) Value {
	if name := foldASCII.lower(args[1].S); name != "utf8" && name != "utf-8" {
		return unknownEncoding(args[1], "UTF8")
	}
	return bytesValue(args[0].S)
}

func convertFrom(args []Value) Value {
	if refused := convertTo(args); refused.IsError() {
		return refused
	}
	return orError(TextType.Input(args[0].S))
}

func codePoint(args []Value) Value {
	for _, r := range args[0].S {
		return Int(int64(r))
	}
	return Int(0)
}

func character(args []Value) Value {
	if r := rune(args[0].N); r != 0 && utf8.ValidRune(r) {
		return Text(string(r))
	}
	return Error(fmt.Sprintf("%d is not the code of a character that a string can hold", args[0].N))
}
