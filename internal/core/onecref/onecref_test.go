package onecref

import "testing"

func TestBothSpellings(t *testing.T) {
	const uuid, digits = "5c88e23c-0886-4c82-a6c3-727099638519", "a6c37270996385194c8208865c88e23c"
	for shown, stored := range map[string]string{
		uuid:                                    `\x` + digits,
		"(0," + uuid + `,"\\x00000007",1)`:      `(0,"\\x` + digits + `","\\x00000007",1)`,
		`("a,` + uuid + `,""b""",` + uuid + ")": `("a,` + uuid + `,""b""","\\x` + digits + `")`,
		"42":                                    "42",
		`\x07`:                                  `\x07`,
		"()":                                    "()",
		"(":                                     "(",
	} {
		if got := ToStored(shown); got != stored {
			t.Errorf("%s is stored as %s, want %s", shown, got, stored)
		}
		if got := ToUUID(stored); got != shown {
			t.Errorf("%s is shown as %s, want %s", stored, got, shown)
		}
	}
}
