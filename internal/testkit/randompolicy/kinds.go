package randompolicy

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// kind is a domain of values: two expressions are compared only if they have the same kind.
type kind struct {
	sqlType string
	size    int
	// nth spells a value as PostgreSQL reads it. A key kind's first value is the empty reference.
	nth func(int) string
	// bare values are literals with no quotes.
	bare bool
	// object names what a key kind refers to.
	object string
}

type kinds struct {
	user, folder, party, doc, team                                 *kind
	small, money, weight, flag, word, code, day, mood, tags, extra *kind
	role, access, payee, one, readers                              *kind
}

var roleNames = []string{"Clerk", "Manager", "Auditor", "Boss"}

func listed(sqlType string, bare bool, values ...string) *kind {
	return &kind{sqlType: sqlType, size: len(values), bare: bare, nth: func(i int) string { return values[i] }}
}

func newKinds(d dice, o Options) kinds {
	k := kinds{
		user:   keyKind(d, "Catalog.Users", o.Users),
		folder: keyKind(d, "Catalog.Folders", max(5, o.Rows/10)),
		party:  keyKind(d, "Catalog.Parties", max(5, o.Rows/5)),
		doc:    keyKind(d, "Document.Doc", o.Rows),
		team:   keyKind(d, "", max(3, o.Users/5)),
		small:  listed(pick(d, "integer", "smallint", "bigint"), true, "0", "1", "2", "3"),
		money:  listed("numeric", true, "0", "1", "1.00", "2.5", "3", "-0.5"),
		weight: listed("float8", true, "0", "0.1", "2.5", "3"),
		flag:   listed("boolean", true, "FALSE", "TRUE"),
		word:   listed("text", false, "a", "ab", "b", "я", ""),
		code:   listed("char(2)", false, "a", "ab", "b"),
		day:    listed("date", false, "2024-01-01", "2024-01-02", "2024-03-01", "infinity"),
		mood:   listed("mood", false, "low", "fair", "high"),
		tags:   listed("integer[]", false, "{}", "{1}", "{0,2}", "{3,NULL}"),
		extra:  listed("jsonb", false, `{}`, `{"k": "a"}`, `{"k": "b", "n": 1}`, `{"k": null}`, `{"n": "2"}`, `{"k": "a", "n": 0}`),
		role:   listed("text", false, "Clerk", "Manager", "Auditor", "Boss", "Stranger"),
		access: listed("text", false, "area", "level", "party"),
		payee:  listed("text", false, "company", "person", "other"),
		one:    listed("integer", true, "1"),
	}
	k.readers = arrayKind(k.user)
	return k
}

// arrayKind holds arrays of up to three keys, some with a repeat or a NULL.
func arrayKind(element *kind) *kind {
	return &kind{sqlType: element.sqlType + "[]", size: 4 * element.size, nth: func(i int) string {
		var items []string
		for j := range i % 4 {
			items = append(items, strconv.Quote(element.nth((i/4+j*j*(i%3))%element.size)))
		}
		if i%7 == 6 {
			items = append(items, "NULL")
		}
		return "{" + strings.Join(items, ",") + "}"
	}}
}

func keyKind(d dice, object string, size int) *kind {
	k := &kind{object: object, size: size}
	switch d.weighted(4, 2, 2, 2, 1) {
	case 0:
		k.sqlType, k.bare, k.nth = "integer", true, strconv.Itoa
	case 1:
		k.sqlType, k.bare = "bigint", true
		// 5 and 2³²+5 must stay apart.
		k.nth = func(i int) string {
			n := int64(i / 5 * 70_000)
			return strconv.FormatInt([]int64{n, n + 5, 1<<32 + n + 5, -1 - n, math.MaxInt64 - n}[i%5], 10)
		}
	case 2:
		k.sqlType = "uuid"
		k.nth = func(i int) string { return fmt.Sprintf("%08x-0000-0000-0000-%012x", uint32(i)*2654435761, i) }
	case 3:
		k.sqlType = "text"
		k.nth = func(i int) string {
			if i == 0 && object != "Catalog.Users" {
				return ""
			}
			return []string{"a.b", "a@b", "Иван *", "x,y", "(z)"}[i%5] + strconv.Itoa(i/5)
		}
	default:
		k.sqlType = "bytea"
		k.nth = func(i int) string { return fmt.Sprintf(`\x%08x%024x`, uint32(i)*2654435761, i) }
	}
	return k
}

// typed spells the nth value in SQL with its type.
func (k *kind) typed(i int) string { return "'" + k.nth(i) + "'::" + k.sqlType }
