package store

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"
)

func residentFileBytes() (kilobytes int64) {
	_, rest, _ := strings.Cut(string(must(os.ReadFile("/proc/self/status"))), "RssFile:")
	must(fmt.Sscan(rest, &kilobytes))
	return kilobytes << 10
}

func TestValueLogDoesNotStayResident(t *testing.T) {
	s, _ := open(t, t.TempDir(), quiet)
	data := noise(5, 5*valueLogFileSize)
	before := residentFileBytes()
	blob := put(s, data)
	if grew := residentFileBytes() - before; grew > 3*valueLogFileSize {
		t.Errorf("writing %d MiB left %d MiB resident", len(data)>>20, grew>>20)
	}
	if !bytes.Equal(must(s.Read(blob)), data) {
		t.Error("released pages came back changed")
	}
}
