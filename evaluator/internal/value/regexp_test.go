package value

import (
	"math/rand/v2"
	"strings"
	"testing"
)

// Random patterns show that whatever the translation accepts means the same to both engines, down to the text of each group.
func TestRandomRegularExpressionsMatchPostgreSQL(t *testing.T) {
	tokens := strings.Fields(`a a b b A я Я K - ] } . . * * + ? ? *? {2} {0,2} {1,} {,1} {3,1} {01} ( ( ) ) (?: (?= (a*) (.?) ([ab]+) | ^ $
		[ab] [^a] [a-c] [^A-Z] []a] [a-] [--a] [а-я] [b-a] [\d] [\W] [\w-a] [a-\d] [[:alpha:]] [^[:lower:]] [a[] \d \D \w \s \. \\ \n \b \1 (?i) % _`)
	letters := []string{"a", "a", "a", "b", "b", "A", "c", "1", " ", "\n", ".", "-", "я", "Я", "k", "K", "٣"}
	random := rand.New(rand.NewPCG(3, uint64(*callsEach)))
	spell := func(alphabet []string, most int) Value {
		var s strings.Builder
		for range random.IntN(most + 1) {
			s.WriteString(alphabet[random.IntN(len(alphabet))])
		}
		return Text(s.String())
	}
	o, text := newOracle(t, nil), TextType.WithDefaultCollation(&defaultCollation)
	var trials []trial
	for _, name := range []string{"~", "~*", "substring", "regexp_match", "regexp_split_to_array", "regexp_replace"} {
		var more []Value
		if name == "regexp_replace" {
			more = []Value{Text(`<\1|\2|\&>`), Text("g")}
		}
		b, types := PostgreSQL.Lookup(name), []Type{text, text, text, text}[:2+len(more)]
		f, err := b.Resolve(types...)
		if err != nil {
			t.Fatal(err)
		}
		for range *callsEach * 15 {
			if c := try(random, b, f, types, append([]Value{spell(letters, 6), spell(tokens, 5)}, more...), false); c.f != nil {
				trials = append(trials, c)
			}
		}
	}
	similar := PostgreSQL.Lookup("similar_to_escape")
	f, _ := similar.Resolve(text)
	for range *callsEach * 5 {
		trials = append(trials, try(random, similar, f, []Type{text}, []Value{spell(tokens, 4)}, false))
	}
	checkPromises(t, trials)
	o.compare(t, trials)
}
