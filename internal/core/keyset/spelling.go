package keyset

import (
	"encoding/hex"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// space is what PostgreSQL takes for white space.
const space = " \t\n\r\v\f"

func (k Kind) canonical(text string) (string, error) {
	switch k {
	case Integer:
		number, err := strconv.ParseInt(strings.Trim(text, space), 10, 64)
		if err != nil {
			return "", fmt.Errorf("key %q is not an integer of at most 64 bits", text)
		}
		return strconv.FormatInt(number, 10), nil
	case UUID:
		return canonicalUUID(text)
	case Bytea:
		digits, prefixed := strings.CutPrefix(strings.Trim(text, space), `\x`)
		if _, err := hex.DecodeString(digits); !prefixed || err != nil {
			return "", fmt.Errorf(`key %q is not a bytea: write \x and pairs of hex digits, quoted against the shell`, text)
		}
		return `\x` + strings.ToLower(digits), nil
	case Boolean:
		truth, err := strconv.ParseBool(strings.Trim(text, space))
		if err != nil {
			return "", fmt.Errorf("key %q is neither true nor false", text)
		}
		return strconv.FormatBool(truth)[:1], nil
	case Date, Timestamp, Instant:
		return k.canonicalTime(text)
	}
	if scale, fixed := k.parameter(decimalKind); fixed {
		return canonicalDecimal(text, scale)
	}
	if length, padded := k.parameter(paddedKind); padded {
		text = strings.TrimRight(text, " ")
		return text + strings.Repeat(" ", max(0, length-utf8.RuneCountInString(text))), nil
	}
	return text, nil
}

// parameter returns the number in a kind such as "decimal:2".
func (k Kind) parameter(prefix string) (int, bool) {
	digits, found := strings.CutPrefix(string(k), prefix)
	if !found {
		return 0, false
	}
	number, err := strconv.Atoi(digits)
	return number, err == nil
}

var decimal = regexp.MustCompile(`^(?:\+|(-))?0*(\d*)(?:\.(\d*?)0*)?$`)

// canonicalDecimal does not round: a number with more digits than the column keeps names no row.
func canonicalDecimal(text string, scale int) (string, error) {
	trimmed := strings.Trim(text, space)
	if trimmed == "NaN" {
		return trimmed, nil
	}
	parts := decimal.FindStringSubmatch(trimmed)
	if parts == nil || !strings.ContainsAny(trimmed, "0123456789") {
		return "", fmt.Errorf("key %q is not a decimal number: write it like 12.50", text)
	}
	sign, whole, fraction := parts[1], parts[2], parts[3]
	if whole == "" {
		if whole = "0"; fraction == "" {
			sign = ""
		}
	}
	if fraction += strings.Repeat("0", max(0, scale-len(fraction))); fraction == "" {
		return sign + whole, nil
	}
	return sign + whole + "." + fraction, nil
}

// remoteTime matches what PostgreSQL prints for the times that package time cannot read.
var remoteTime = regexp.MustCompile(`^(-?infinity|\d{5,}-\d\d-\d\d( \d\d:\d\d:\d\d(\.\d*[1-9])?(\+00)?)?|\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d(\.\d*[1-9])?(\+00)?)? BC)$`)

// canonicalTime reads ISO 8601. It gives an offset no meaning where the column has none, and assumes none where it has.
func (k Kind) canonicalTime(text string) (string, error) {
	const wall = "2006-01-02 15:04:05.999999"
	printed, layouts, example := time.DateOnly, []string{time.DateOnly}, "2024-01-31"
	switch k {
	case Timestamp:
		printed, layouts, example = wall, []string{wall, "2006-01-02 15:04", time.DateOnly}, "2024-01-31 09:30:00"
	case Instant:
		printed, layouts, example = wall+"-07", []string{wall + "Z07", wall + "Z07:00", wall + "Z0700"}, "2024-01-31 09:30:00+03"
	}
	trimmed := strings.Trim(text, space)
	if remoteTime.MatchString(trimmed) {
		return trimmed, nil
	}
	for _, layout := range layouts {
		parsed, err := time.Parse(layout, strings.Replace(trimmed, "T", " ", 1))
		if parsed = parsed.UTC(); err == nil && parsed.Year() >= 1 && parsed.Nanosecond()%int(time.Microsecond) == 0 {
			return parsed.Format(printed), nil
		}
	}
	return "", fmt.Errorf("key %q is not a %s: write it like %s", text, k, example)
}

func canonicalUUID(text string) (string, error) {
	if isCanonicalUUID(text) {
		return text, nil
	}
	digits := strings.Trim(text, space)
	if strings.HasPrefix(digits, "{") && strings.HasSuffix(digits, "}") {
		digits = digits[1 : len(digits)-1]
	}
	groups := strings.Split(digits, "-")
	raw, err := hex.DecodeString(strings.Join(groups, ""))
	valid := err == nil && len(raw) == 16
	for _, group := range groups {
		valid = valid && group != "" && len(group)%4 == 0
	}
	if !valid {
		return "", fmt.Errorf("key %q is not a UUID", text)
	}
	return fmt.Sprintf("%x-%x-%x-%x-%x", raw[:4], raw[4:6], raw[6:8], raw[8:10], raw[10:]), nil
}
