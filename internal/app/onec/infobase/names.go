package infobase

import (
	"bytes"
	"compress/flate"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
)

// Names is the DBNames file. It has the number that the infobase gave to each table and field of the configuration.
type Names map[nameKey]uint32

// nameKey is in lower case. One UUID may have several kinds, as a tabular section has VT and LineNo.
type nameKey struct{ uuid, kind string }

// Number returns the number of a metadata UUID under a kind such as Reference, VT or Fld.
func (n Names) Number(uuid, kind string) (number uint32, found bool) {
	number, found = n[nameKey{strings.ToLower(uuid), strings.ToLower(kind)}]
	return number, found
}

// maxNamesSize bounds the inflated file. That of a configuration with 3,000 tables has about 2 MB.
const maxNamesSize = 256 << 20

var (
	namesHeader = regexp.MustCompile(`^\s*\{\s*\d+\s*,\s*\{\s*(\d+)\s*`)
	namesEntry  = regexp.MustCompile(`^,\s*\{\s*([[:xdigit:]-]{36})\s*,\s*"(\w+)"\s*,\s*(\d+)\s*\}\s*`)
	namesEnd    = regexp.MustCompile(`^\}\s*\}[\s\x00]*$`)
)

const (
	byteOrderMark = "\ufeff"
	// systemUUID marks the platform's own tables, which are no part of the configuration.
	systemUUID = "00000000-0000-0000-0000-000000000000"
)

// ParseNames reads DBNames as the table params stores it: as raw deflate, or as text that starts with a byte-order mark.
// The text is {last number,{count,{uuid,"Kind",number},…}}.
func ParseNames(stored []byte) (Names, error) {
	text, err := inflate(stored)
	if err != nil {
		return nil, err
	}
	header := namesHeader.FindStringSubmatch(text)
	if header == nil {
		return nil, fmt.Errorf("it starts with %.30q, and not with {number,{count", text)
	}
	text = text[len(header[0]):]
	names, count := Names{}, 0
	for ; !namesEnd.MatchString(text); count++ {
		entry := namesEntry.FindStringSubmatch(text)
		if entry == nil {
			return nil, fmt.Errorf(`entry %d is %.60q, and not {uuid,"Kind",number}`, count+1, text)
		}
		text = text[len(entry[0]):]
		number, err := strconv.ParseUint(entry[3], 10, 32)
		if err != nil {
			return nil, fmt.Errorf("entry %d: %w", count+1, err)
		}
		key := nameKey{strings.ToLower(entry[1]), strings.ToLower(entry[2])}
		// Numbers only grow and are never reused, so of two entries the greater is the current one.
		if key.uuid != systemUUID {
			names[key] = max(names[key], uint32(number))
		}
	}
	if header[1] != strconv.Itoa(count) {
		return nil, fmt.Errorf("it announces %s entries and has %d", header[1], count)
	}
	return names, nil
}

func inflate(stored []byte) (string, error) {
	if !bytes.HasPrefix(stored, []byte(byteOrderMark)) {
		var err error
		if stored, err = io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(stored)), maxNamesSize+1)); err != nil {
			return "", fmt.Errorf("it does not inflate: %w", err)
		}
	}
	if len(stored) > maxNamesSize {
		return "", errors.New("it is larger than any infobase's")
	}
	return strings.TrimPrefix(string(stored), byteOrderMark), nil
}
