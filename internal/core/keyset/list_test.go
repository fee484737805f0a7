package keyset

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// sample makes the nth key of a kind, as a Builder takes it and as PostgreSQL prints it.
type sample struct {
	kind Kind
	key  func(n int) (raw, printed string)
}

var samples = []sample{
	{UUID, func(n int) (string, string) {
		raw := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, uint64(n/3)*0x9e3779b97f4a7c15), uint64(n%3)<<62)
		return string(raw), fmt.Sprintf("%x-%x-%x-%x-%x", raw[:4], raw[4:6], raw[6:8], raw[8:10], raw[10:])
	}},
	{Bytea, func(n int) (string, string) {
		raw := strings.Repeat(string([]byte{byte(n / 4 * 5)}), n%4)
		return raw, `\x` + hex.EncodeToString([]byte(raw))
	}},
	{Text, func(n int) (string, string) {
		text := strings.Repeat(fmt.Sprintf("é %d/", n/4), n%4)
		return text, text
	}},
}

// some returns random keys, in the kind's own form or printed, and after either encoding or none.
func (s sample) some(t *testing.T, random *rand.Rand, most int) (Set, map[string]bool) {
	t.Helper()
	var raws, texts []string
	model := map[string]bool{}
	for range random.IntN(most) {
		raw, printed := s.key(random.IntN(400))
		raws, texts, model[printed] = append(raws, raw), append(texts, printed), true
	}
	if slices.Sort(raws[:random.IntN(len(raws)+1)]); len(raws) > 0 {
		a, b := random.IntN(len(raws)), random.IntN(len(raws))
		raws[a], raws[b] = raws[b], raws[a]
	}
	builder := NewBuilder(s.kind, random.IntN(most))
	for batch := range slices.Chunk(raws, 1+random.IntN(20)) {
		builder.Add(batch...)
	}
	set, err := builder.Set(), error(nil)
	if got, want := set.Append(nil), printedEncoding(slices.Sorted(maps.Keys(model))); string(got) != string(want) {
		t.Fatalf("version 1 has %q, want %q", got, want)
	}
	switch random.IntN(5) {
	case 0:
		set = FromTexts(texts)
	case 1:
		set, err = Decode(set.Append(nil))
	case 2:
		set, err = Decode(set.AppendPacked(nil))
	}
	if err != nil {
		t.Fatal(err)
	}
	return set, model
}

func printedEncoding(texts []string) (data []byte) {
	for i, text := range texts {
		if i == 0 {
			data = append(data, 3)
		}
		data = append(binary.LittleEndian.AppendUint32(data, uint32(len(text))), text...)
	}
	return data
}

func TestListsMatchAModel(t *testing.T) {
	for _, s := range samples {
		t.Run(string(s.kind), func(t *testing.T) {
			random := rand.New(rand.NewPCG(1, 1))
			check := func(what string, set Set, holds func(key string) bool) {
				t.Helper()
				var want []string
				for n := range 400 {
					_, key := s.key(n)
					if set.Contains(key) != holds(key) {
						t.Fatalf("%s: Contains(%q) is not %t", what, key, holds(key))
					} else if holds(key) {
						want = append(want, key)
					}
				}
				want = slices.Compact(slices.Sorted(slices.Values(want)))
				if got := slices.Collect(set.All()); !slices.Equal(got, want) || set.Len() != len(want) {
					t.Fatalf("%s: got %q, want %q", what, got, want)
				}
				_, cursor := s.key(random.IntN(400))
				above := slices.DeleteFunc(slices.Clone(want), func(key string) bool { return key <= cursor })
				below := slices.DeleteFunc(want, func(key string) bool { return key >= cursor })
				slices.Reverse(below)
				if !slices.Equal(slices.Collect(set.Texts(&cursor, false)), above) || !slices.Equal(slices.Collect(set.Texts(&cursor, true)), below) {
					t.Fatalf("%s: the walks from %q are wrong", what, cursor)
				}
			}
			for range 60 {
				a, inA := s.some(t, random, 300)
				b, inB := s.some(t, random, 1+random.IntN(300))
				check("union", a.Union(b), func(key string) bool { return inA[key] || inB[key] })
				check("intersection", a.Intersect(b), func(key string) bool { return inA[key] && inB[key] })
				check("difference", a.Difference(b), func(key string) bool { return inA[key] && !inB[key] })

				added, isAdded := s.some(t, random, 6)
				removed, isRemoved := s.some(t, random, 6)
				next := a.Apply(added, removed)
				check("applied", next, func(key string) bool { return (inA[key] || isAdded[key]) && !isRemoved[key] })
				gained, lost := a.Changes(next)
				check("gained", gained, func(key string) bool { return !inA[key] && isAdded[key] && !isRemoved[key] })
				check("lost", lost, func(key string) bool { return inA[key] && isRemoved[key] })
			}
		})
	}
}

func TestOnlyThePrintedTextNamesAKey(t *testing.T) {
	for kind, others := range map[Kind][]string{
		UUID:  {"", "abababab-abab-abab-abab-ababababab", "ABABABAB-ABAB-ABAB-ABAB-ABABABABABAB"},
		Bytea: {"", strings.Repeat("ab", 16), `\x` + strings.Repeat("AB", 16), `\x` + strings.Repeat("ab", 16) + "a"},
	} {
		builder := NewBuilder(kind, 2)
		builder.Add(strings.Repeat("\xab", 16), strings.Repeat("\x00", 16))
		set := builder.Set()
		for _, other := range others {
			if set.Contains(other) || set.Union(FromTexts([]string{other})).Len() != 3 {
				t.Errorf("%q is taken for a %s in the set", other, kind)
			}
		}
	}
}

func TestMalformedListsAreRefused(t *testing.T) {
	packed := func(of form, keys string, numbers ...uint32) []byte {
		data := []byte{tagPacked + byte(of)}
		for _, number := range numbers {
			data = binary.LittleEndian.AppendUint32(data, number)
		}
		return append(data, keys...)
	}
	if set, err := Decode(packed(printedForm, "abc", 2, 0, 1, 3)); err != nil || !slices.Equal(slices.Collect(set.All()), []string{"a", "bc"}) {
		t.Errorf("a well-formed list gave %q, %v", slices.Collect(set.All()), err)
	}
	for name, data := range map[string][]byte{
		"no header":          packed(printedForm, "", 1),
		"unknown form":       packed(byteaForm+1, "a", 1, 1),
		"too few keys":       packed(printedForm, "ab", 3, 1),
		"too many keys":      packed(printedForm, "abc", 2, 1),
		"descending":         packed(printedForm, "ba", 2, 1),
		"repeated UUID":      packed(uuidForm, strings.Repeat("a", 32), 2, 16),
		"short UUID":         packed(uuidForm, "a", 1, 1),
		"missing offsets":    packed(byteaForm, "", 1<<30, 0),
		"offsets go back":    packed(printedForm, "abc", 3, 0, 2, 1, 3),
		"offset past keys":   packed(printedForm, "abc", 2, 0, 1, 4),
		"bytes after keys":   packed(printedForm, "abc", 2, 0, 1, 2),
		"descending printed": printedEncoding([]string{"b", "a"}),
	} {
		if _, err := Decode(data); err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}
