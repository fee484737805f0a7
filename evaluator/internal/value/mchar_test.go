package value

import (
	"math/rand/v2"
	"strings"
	"testing"

	"golang.org/x/text/unicode/norm"

	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

var mvarchar = TypeOf(schema.Type{OID: firstUserOID, Name: "mvarchar", SQL: "public.mvarchar", Modifier: -1})

// mcharSamples has each comparable character, and strings in which characters that are alike stand in each other's place.
func mcharSamples() (samples []string) {
	var alphabet []rune
	for _, span := range mcharComparable {
		for r := max(span.first, 1); r <= span.last; r++ {
			if samples = append(samples, string(r)); r < 0x4e00 {
				alphabet = append(alphabet, r)
			}
		}
	}
	random := rand.New(rand.NewPCG(1, 1))
	for range 3000 {
		a, b := string(alphabet[random.IntN(len(alphabet))]), string(alphabet[random.IntN(len(alphabet))])
		samples = append(samples, a+b, b+a, strings.ToUpper(a)+strings.ToLower(b)+" ", " "+a+b, a+norm.NFKD.String(a), norm.NFKD.String(a)+a, a+b+"\u200b", a+"\u200b"+b)
	}
	return samples
}

// The extension is not to be had in a test. It asks ICU at secondary strength and compares lengths, and so does this query.
func TestMCharEqualityIsICUs(t *testing.T) {
	db := pgtest.New(t)
	db.Exec("CREATE COLLATION secondary (provider = icu, locale = 'und-u-ks-level2', deterministic = false)")
	var texts, keys []string
	for _, text := range mcharSamples() {
		if key, err := MCharKey(text); err == nil {
			texts, keys = append(texts, text), append(keys, key)
		}
	}
	wrong := db.Strings(`
		WITH s AS (
			SELECT text, key COLLATE "C" AS key,
				dense_rank() OVER (ORDER BY rtrim(text) COLLATE secondary, length(rtrim(text)) + regexp_count(text, '[\U00010000-\U0010FFFF]')) AS class
			FROM unnest($1::text[], $2::text[]) AS given(text, key))
		SELECT 'ICU calls these equal: ' || array_agg(text)::text FROM s GROUP BY class HAVING count(DISTINCT key) > 1
		UNION ALL SELECT 'ICU tells these apart: ' || array_agg(text)::text FROM s GROUP BY key HAVING count(DISTINCT class) > 1
		LIMIT 20`, texts, keys)
	if len(texts) < 40_000 || wrong != nil {
		t.Errorf("of %d strings: %+q", len(texts), wrong)
	}
}

func TestMCharRefusesWhatItCannotMatch(t *testing.T) {
	check, _, err := Coerce(Eq, mvarchar, mvarchar)
	if err != nil {
		t.Fatal(err)
	}
	for text, refused := range map[string]bool{"Склад № 1": false, "кВт·ч": false, "и\u0306": true, "ไทย": true, "col·legi": true} {
		if got := check.Call([]Value{mvarchar.textValue(text)}); got.IsError() != refused {
			t.Errorf("%q gives %v", text, got)
		}
	}
	if _, _, err := Coerce(Lt, mvarchar, mvarchar); err == nil {
		t.Error("mvarchar is ordered")
	}
	if _, _, err := Coerce(Eq, mvarchar, TextType); err == nil {
		t.Error("mvarchar is compared with text")
	}
}
