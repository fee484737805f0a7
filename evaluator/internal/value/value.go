package value

// Kind says how a Value's fields are used.
type Kind uint8

// Kinds are stored in data directories: append new ones, and never renumber.
const (
	KindNull Kind = iota
	KindError
	KindBool
	KindInt
	KindText
	KindBytes     // bytea or uuid, raw in S
	KindTime      // date or timestamp: N is microseconds from 2000-01-01
	KindEnum      // N is the label's place in its type
	KindDecimal   // N / 10^Scale with Scale > 0; a numeric with no fraction digits is a KindInt
	KindWide      // a numeric whose digits overflow N, printed in S
	KindNonFinite // a numeric: N is -1 for -Infinity, 1 for Infinity, 2 for NaN
	KindFloat     // N holds the bits of a float64
	KindPadded    // char(n), with its padding
	KindCaseless  // citext: Scale says how case is folded
	KindArray     // S is the encoded array
	KindJSON      // jsonb, printed in S
	KindInterval  // N is microseconds, and S holds the months and days
	KindMChar     // mchar or mvarchar, as PostgreSQL prints it
)

// Value is one datum, or the error met while computing it. The zero Value is NULL.
// Two values are == only if they also print alike; Key gives SQL's equality.
type Value struct {
	Kind  Kind
	Scale int16
	N     int64
	S     string
}

// Bool returns b as a value.
func Bool(b bool) Value {
	if b {
		return Value{Kind: KindBool, N: 1}
	}
	return Value{Kind: KindBool}
}

// Int returns an integer of any width.
func Int(n int64) Value { return Value{Kind: KindInt, N: n} }

// Text returns a text or varchar value.
func Text(s string) Value { return Value{Kind: KindText, S: s} }

// Error returns a failed computation. Its message is in S.
func Error(message string) Value { return Value{Kind: KindError, S: message} }

// IsNull reports whether v is NULL.
func (v Value) IsNull() bool { return v.Kind == KindNull }

// IsError reports whether v is a failed computation.
func (v Value) IsError() bool { return v.Kind == KindError }

// IsTrue reports whether v is TRUE, and not FALSE, NULL or an error.
func (v Value) IsTrue() bool { return v.Kind == KindBool && v.N != 0 }

// Upgrade returns a value of type t, which was read from a data directory, in today's form.
// Storage format 1 kept intervals, mchar, mvarchar, and arrays of intervals, names and json, as the text that PostgreSQL prints.
func (t Type) Upgrade(stored Value) (Value, error) {
	if stored.Kind == KindText && (t.class == interval || t.class == array || t.class == mchar) {
		return t.Parse([]byte(stored.S))
	}
	return stored, nil
}
