package diag

import (
	"fmt"
	"testing"
)

func TestByCausePutsTheWorstFirst(t *testing.T) {
	var l List
	l.Warnf(Position{}, "%s is unused", "a").About(Unused)
	l.Warnf(Position{}, "%s voids", "b").About(VoidedRestriction)
	l.Errorf(Position{}, "%v", "c")
	l.Warnf(Position{}, "%s is unused", "d").About(Unused)
	l.Errorf(Position{}, "%v", "e")
	l.Errorf(Position{}, "%v", "e")
	var got string
	for _, group := range l.ByCause() {
		got += fmt.Sprintf("%d %s; ", len(group), group[0].Message)
	}
	if want := "2 e; 1 c; 1 b voids; 2 a is unused; "; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
