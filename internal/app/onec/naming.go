package onec

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxName is PostgreSQL's limit on a name, in bytes. It cuts a longer one short without an error.
const maxName = 63

var latin = func() map[rune]string {
	table := map[rune]string{}
	for pair := range strings.FieldsSeq(`аa бb вv гg дd еe ёe жzh зz иi йy кk лl мm нn оo пp рr сs тt уu фf хkh цts чch шsh щshch ъ ыy ь эe юyu яya
		іi їyi єye ґg ўu`) {
		letter, size := utf8.DecodeRuneInString(pair)
		table[letter] = pair[size:]
	}
	return table
}()

// snake spells a dotted 1C name in lower case with underscores. Cyrillic becomes Latin, which takes half the bytes.
func snake(name string) string {
	var out strings.Builder
	letters := []rune(name)
	for i, letter := range letters {
		if i > 0 && unicode.IsUpper(letter) {
			before := letters[i-1]
			endsAcronym := unicode.IsUpper(before) && i+1 < len(letters) && unicode.IsLower(letters[i+1])
			if unicode.IsLower(before) || unicode.IsDigit(before) || endsAcronym {
				out.WriteByte('_')
			}
		}
		letter = unicode.ToLower(letter)
		if spelled, ok := latin[letter]; ok {
			out.WriteString(spelled)
		} else if letter == '.' {
			out.WriteByte('_')
		} else {
			out.WriteRune(letter)
		}
	}
	return out.String()
}

// namespace holds the names that are taken among tables, or among one table's columns.
type namespace map[string]bool

func columnNamespace() namespace {
	return namespace{"tableoid": true, "xmin": true, "cmin": true, "xmax": true, "cmax": true, "ctid": true}
}

// claim returns a free name for a 1C name. One that is too long or taken ends in a hash of the 1C name,
// so that it stays the same when other objects come and go.
func (n namespace) claim(original string) string {
	plain := snake(original)
	name := plain
	// PostgreSQL names a table's index after it.
	for salt := ""; name == "" || len(name) > maxName || n[name] || strings.HasSuffix(name, "_pkey"); salt += "." {
		sum := sha256.Sum256([]byte(original + salt))
		suffix := fmt.Sprintf("_%x", sum[:3])
		name = strings.ToValidUTF8(plain[:min(len(plain), maxName-len(suffix))], "") + suffix
	}
	n[name] = true
	return name
}
