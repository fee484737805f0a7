package infobase

import (
	"bytes"
	"compress/flate"
	"strings"
	"testing"
)

const (
	section   = "5C88E23C-0886-4c82-a6c3-727099638519"
	namesText = "\ufeff{41,\r\n{3,\r\n{" + systemUUID + ",\"UsersWorkHistory\",1},\r\n{" + section + ",\"VT\",39},\r\n{" + section + ",\"LineNo\",40}\r\n}\r\n}"
)

func deflate(t testing.TB, text string) []byte {
	t.Helper()
	var stored bytes.Buffer
	w, err := flate.NewWriter(&stored, flate.BestSpeed)
	if err == nil {
		_, err = w.Write([]byte(text))
	}
	if err != nil || w.Close() != nil {
		t.Fatal(err)
	}
	return stored.Bytes()
}

func TestNamesAreReadDeflatedOrPlain(t *testing.T) {
	for _, stored := range [][]byte{deflate(t, namesText), []byte(namesText)} {
		names, err := ParseNames(stored)
		table, _ := names.Number(strings.ToLower(section), "VT")
		line, _ := names.Number(section, "LineNo")
		if err != nil || table != 39 || line != 40 || len(names) != 2 {
			t.Errorf("got %v, %v", names, err)
		}
	}
}

func TestDamagedNamesAreRefused(t *testing.T) {
	whole := deflate(t, namesText)
	for want, stored := range map[string][]byte{
		"does not inflate":    whole[:len(whole)/2],
		"starts with":         deflate(t, "<xml/>"),
		"entry 3 is":          deflate(t, namesText[:len(namesText)-12]),
		"announces 4 entries": deflate(t, strings.Replace(namesText, "{3,", "{4,", 1)),
		"out of range":        deflate(t, strings.Replace(namesText, ",39}", ",4294967296}", 1)),
	} {
		if _, err := ParseNames(stored); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

// FuzzNames checks that any bytes are read or refused, and that a text reads the same once it is deflated.
func FuzzNames(f *testing.F) {
	f.Add([]byte(namesText))
	f.Add(deflate(f, namesText))
	f.Fuzz(func(t *testing.T, stored []byte) {
		names, err := ParseNames(stored)
		if err != nil || !bytes.HasPrefix(stored, []byte(byteOrderMark)) {
			return
		}
		if again, err := ParseNames(deflate(t, string(stored))); err != nil || len(again) != len(names) {
			t.Errorf("plain: %v; deflated: %v, %v", names, again, err)
		}
	})
}
