// Package charset converts text from a database's encoding to UTF-8, exactly as that server would.
//
// If the server converted the replication stream itself, one byte with no Unicode form, in any column of
// a published table, would end the stream at the same place for ever. So the stream comes unconverted, and only
// the columns that are read are converted here, by a table that the server supplies.
package charset

import (
	"context"
	"encoding/hex"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"
)

// longestCharacter is the most bytes that a character has in any server encoding.
const longestCharacter = 4

// Decoder converts from one encoding. It is safe for concurrent use.
type Decoder struct {
	// Encoding is PostgreSQL's name for it.
	Encoding string
	// characters maps each character outside ASCII to its UTF-8. It is nil for SQL_ASCII, whose text must be UTF-8 already.
	characters map[string]string
}

// listCharacters tries every byte sequence that can be a character. All multibyte server encodings are forms of EUC:
// two high bytes, or 8E or 8F and up to three more. A block cannot return a value, so it uses a local setting.
const listCharacters = `DO $$
DECLARE
	encoding text := current_setting('server_encoding');
	width int := pg_encoding_max_length(pg_char_to_encoding(encoding));
	candidate text;
	converted bytea;
	pairs text[] := '{}';
BEGIN
	FOR candidate IN
		WITH high AS (SELECT to_hex(b) AS b FROM generate_series(161, 254) b)
		SELECT to_hex(b) FROM generate_series(128, 255) b WHERE width = 1
		UNION ALL SELECT '8e' || b FROM high WHERE width > 1
		UNION ALL SELECT prefix || x.b || y.b FROM high x, high y, (
			SELECT '' WHERE width > 1
			UNION ALL SELECT '8f' WHERE width > 2
			UNION ALL SELECT '8e' || to_hex(plane) FROM generate_series(161, 167) plane WHERE width > 3) AS prefixes (prefix)
	LOOP
		BEGIN
			converted := convert(decode(candidate, 'hex'), encoding, 'UTF8');
		EXCEPTION WHEN untranslatable_character OR character_not_in_repertoire THEN
			CONTINUE;
		END;
		pairs := array_append(pairs, candidate || ':' || encode(converted, 'hex'));
	END LOOP;
	PERFORM set_config('allowset.characters', array_to_string(pairs, ' '), true);
END $$;
SELECT current_setting('allowset.characters')`

// Load asks the server how it converts its own encoding, which must not be UTF8.
func Load(ctx context.Context, conn *pgx.Conn) (*Decoder, error) {
	d := &Decoder{Encoding: conn.PgConn().ParameterStatus("server_encoding")}
	if d.Encoding == "SQL_ASCII" {
		return d, nil
	}
	results, err := conn.PgConn().Exec(ctx, listCharacters).ReadAll()
	if err != nil {
		return nil, fmt.Errorf("listing the characters of %s: %w", d.Encoding, err)
	}
	d.characters = map[string]string{}
	for pair := range strings.FieldsSeq(string(results[len(results)-1].Rows[0][0])) {
		from, to, _ := strings.Cut(pair, ":")
		both, err := hex.DecodeString(from + to)
		if err != nil {
			return nil, fmt.Errorf("listing the characters of %s: %w", d.Encoding, err)
		}
		d.characters[string(both[:len(from)/2])] = string(both[len(from)/2:])
	}
	return d, nil
}

// Decode returns text as UTF-8, or false if it has no such form. It returns ASCII and nil as they are, and a nil Decoder so returns all text.
func (d *Decoder) Decode(text []byte) (converted []byte, ok bool) {
	switch {
	case d == nil || isASCII(text):
		return text, true
	case d.characters == nil:
		return text, utf8.Valid(text)
	}
	converted = make([]byte, 0, 2*len(text))
	for len(text) > 0 {
		if text[0] < utf8.RuneSelf {
			converted, text = append(converted, text[0]), text[1:]
			continue
		}
		character, width := d.next(text)
		if width == 0 {
			return nil, false
		}
		converted, text = append(converted, character...), text[width:]
	}
	return converted, true
}

// next converts the character that text begins with. No character is the start of another, so the first match is right.
func (d *Decoder) next(text []byte) (character string, width int) {
	for width = 1; width <= min(longestCharacter, len(text)); width++ {
		if character, found := d.characters[string(text[:width])]; found {
			return character, width
		}
	}
	return "", 0
}

func isASCII(text []byte) bool {
	for _, b := range text {
		if b >= utf8.RuneSelf {
			return false
		}
	}
	return true
}
