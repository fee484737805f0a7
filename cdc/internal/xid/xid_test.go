package xid

import "testing"

func TestSnapshotAcrossWraparound(t *testing.T) {
	// This is 2³²-2 : 2³²+3, with the first and 2³²+1 still running.
	snapshot, err := Parse("4294967294:4294967299:4294967294,4294967297")
	if err != nil {
		t.Fatal(err)
	}
	for id, want := range map[ID]bool{4294967293: true, 4294967294: false, 4294967295: true, 1: false, 2: true, 3: false, 4: false} {
		if snapshot.Sees(id) != want {
			t.Errorf("Sees(%d) is not %v", id, want)
		}
	}
	for _, age := range []Full{1, 1 << 31, 1<<32 - 2} {
		if old := (snapshot.Oldest - age).Near(snapshot.Oldest); !Precedes(old, ID(snapshot.Oldest)) {
			t.Errorf("at an age of %d, a transaction passes for a new one", age)
		}
	}
	for _, text := range []string{"", "7", "7:x:"} {
		if _, err := Parse(text); err == nil {
			t.Errorf("took %q", text)
		}
	}
}
