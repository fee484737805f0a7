package value

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/allowset/allowset/internal/core/schema"
)

// folding is how citext lowers case, which follows the database's LC_CTYPE.
type folding int16

// Foldings are stored in Value.Scale: never renumber.
const (
	foldASCII folding = iota
	foldUnicode
	foldUnmatched
)

func (t Type) folding() folding { return foldingOf(t.definition.Collation.CType) }

func foldingOf(ctype string) folding {
	ctype = strings.ToLower(ctype)
	switch ctype {
	case "c", "posix":
		return foldASCII
	case "", "icu", "pg_unicode_fast":
		return foldUnmatched
	}
	// These languages lower I to a dotless ı.
	for _, language := range []string{"tr_", "tr-", "turk", "az_", "az-", "azer", "crh_", "ku_", "tt_"} {
		if strings.HasPrefix(ctype, language) {
			return foldUnmatched
		}
	}
	return foldUnicode
}

func (f folding) lower(s string) string {
	if f == foldUnicode {
		return strings.ToLower(s)
	}
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, s)
}

// textValue returns s as a value of the string type t.
func (t Type) textValue(s string) Value {
	switch t.class {
	case bpchar:
		return Value{Kind: KindPadded, S: s}
	case mchar:
		return Value{Kind: KindMChar, S: s}
	case citext:
		return Value{Kind: KindCaseless, Scale: int16(t.folding()), S: s}
	case identifier:
		const longest = 63
		for len(s) > longest {
			_, width := utf8.DecodeLastRuneInString(s)
			s = s[:len(s)-width]
		}
		return Text(s)
	default:
		return Text(s)
	}
}

// asText converts any string to text, which drops the padding of a char(n).
func asText(v Value) string {
	if v.Kind == KindPadded {
		return strings.TrimRight(v.S, " ")
	}
	return v.S
}

// sharedCollation returns the collation under which a and b meet: any other beats the default.
func sharedCollation(a, b Type) (*schema.Collation, error) {
	x, y := a.collation, b.collation
	switch {
	case x == nil:
		return y, nil
	case y == nil || !b.collatable():
		return x, nil
	case !a.collatable() || x.Default:
		return y, nil
	case y.Default || x.Name == y.Name:
		return x, nil
	default:
		return nil, fmt.Errorf("the collations %q and %q conflict, as they do in PostgreSQL; give the columns one collation", x.Name, y.Name)
	}
}

func (t Type) collatable() bool { return t.IsText() || t.class == array && t.Element().IsText() }

// Equatable says why PostgreSQL's equality on t cannot be matched, or returns nil.
func (t Type) Equatable() error {
	switch {
	case t.class == opaque:
		return fmt.Errorf("values of type %s cannot be compared exactly as PostgreSQL does; only IS NULL works on them, so keep what you need in a column of another type", t)
	case t.class == jsonText:
		return errors.New("PostgreSQL cannot compare values of type json; cast them to jsonb")
	case t.class == array:
		return t.Element().Equatable()
	case t.class == citext && t.folding() == foldUnmatched:
		return fmt.Errorf("citext folds case by the rules of the database's locale (%s), which cannot be matched exactly; compare CAST(… AS TEXT)", t.definition.Collation.CType)
	case t.IsText() && t.collation != nil && t.collation.Nondeterministic:
		return fmt.Errorf("the collation %q is nondeterministic, and what it calls equal cannot be matched exactly; give the column a deterministic collation", t.collation.Name)
	default:
		return nil
	}
}

// Orderable says why PostgreSQL's order on t cannot be matched, or returns nil.
func (t Type) Orderable() error {
	if err := t.Equatable(); err != nil {
		return err
	}
	switch {
	case t.class == array:
		return t.Element().Orderable()
	case t.class == mchar:
		return fmt.Errorf("the order of %s follows ICU, which cannot be matched exactly; = and <> work", t.SQL())
	case !t.IsText() && t.class != jsonb:
		return nil
	case t.collation == nil:
		return fmt.Errorf("the order of %s values that come from no column follows the database's collation; compare them with = or with a column", t)
	case t.collation.Bytewise:
		return nil
	case t.class == jsonb:
		return fmt.Errorf("the order of jsonb follows the database's collation %q, which cannot be matched exactly; = and <> work", t.collation.Name)
	default:
		return fmt.Errorf(`order under the collation %q cannot be matched exactly; = and <> work, and so does order on a column with COLLATE "C"`, t.collation.Name)
	}
}

// Rankable says why rows that tie under TOP cannot be ranked by a column of type t, or returns nil.
func (t Type) Rankable() error {
	if t.class == jsonb || t.class == mchar || t.element == jsonb || t.element == jsonText {
		return t.Orderable()
	}
	return nil
}

// RankSQL wraps an expression of a Rankable type so that ORDER BY sorts it as Compare does, under any collation.
func (t Type) RankSQL(expression string) string {
	switch {
	case t.class == opaque || t.class == jsonText:
		// format prints as the type's output function does, which a cast to text need not.
		return fmt.Sprintf(`CASE WHEN %[1]s IS DISTINCT FROM NULL THEN format('%%s', %[1]s) END COLLATE "C"`, expression)
	case t.collatable():
		return expression + ` COLLATE "C"`
	default:
		return expression
	}
}
