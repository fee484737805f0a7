package pgoutput

import (
	"bytes"
	"testing"

	"github.com/jackc/pglogrepl"
)

var samples = []string{
	"I\x00\x00\x00\x07N\x00\x02t\x00\x00\x00\x011n",
	"U\x00\x00\x00\x07K\x00\x02t\x00\x00\x00\x011nN\x00\x02t\x00\x00\x00\x00u",
	"D\x00\x00\x00\x07O\x00\x01t\x00\x00\x00\x02ab",
	"R\x00\x00\x00\x07public\x00docs\x00d\x00\x01\x01id\x00\x00\x00\x00\x17\xff\xff\xff\xff",
	"Y\x00\x00\x40\x00public\x00mood\x00",
	"T\x00\x00\x00\x02\x00\x00\x00\x00\x07\x00\x00\x00\x08",
	"C\x00" + "\x00\x00\x00\x00\x00\x00\x00\x01" + "\x00\x00\x00\x00\x00\x00\x00\x02" + "\x00\x00\x00\x00\x00\x00\x00\x03",
	"c\x00\x00\x00\x09\x00" + "\x00\x00\x00\x00\x00\x00\x00\x01" + "\x00\x00\x00\x00\x00\x00\x00\x02" + "\x00\x00\x00\x00\x00\x00\x00\x03",
	"B\x00\x00\x00\x00\x00\x00\x00\x01" + "\x00\x00\x00\x00\x00\x00\x00\x03" + "\x00\x00\x00\x09",
	"M\x01" + "\x00\x00\x00\x00\x00\x00\x00\x01" + "allowset\x00\x00\x00\x00\x02ab",
	"S\x00\x00\x00\x09\x01",
	"A\x00\x00\x00\x09\x00\x00\x00\x0a",
}

func parse(message []byte, change *Change) (err error) {
	switch message[0] {
	case KindRelation:
		_, err = ParseRelation(message)
	case KindType:
		_, _, err = ParseType(message)
	case KindMessage:
		_, err = ParseMessage(message)
	case KindTruncate:
		_, err = ParseTruncate(message)
	case KindCommit, KindStreamCommit:
		_, err = ParseCommit(message)
	case KindBegin:
		_, err = ParseBegin(message)
	case KindStreamStart:
		_, _, err = ParseStreamStart(message)
	case KindStreamAbort:
		_, _, err = ParseStreamAbort(message)
	default:
		err = change.Parse(message)
	}
	return err
}

func TestOnlyWholeMessagesParse(t *testing.T) {
	for _, sample := range samples {
		for n := 1; n <= len(sample)+1; n++ {
			if err := parse([]byte(sample + "x")[:n], &Change{}); (err == nil) != (n == len(sample)) {
				t.Errorf("%d bytes of %q: %v", n, sample, err)
			}
		}
	}
}

func TestChangesAllocateNothing(t *testing.T) {
	var change Change
	message := []byte(samples[1])
	if n := testing.AllocsPerRun(10, func() { _ = change.Parse(message) }); n > 0 {
		t.Errorf("%v allocations", n)
	}
}

// FuzzAgreesWithPglogrepl requires that nothing panics, and that the library reads the same from any change that we accept.
func FuzzAgreesWithPglogrepl(f *testing.F) {
	for _, sample := range samples {
		f.Add([]byte(sample))
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		if hoisted := bytes.Clone(message); Hoist(hoisted) == nil {
			if _, plain := SplitHoisted(hoisted); plain[0] != message[0] || !bytes.Equal(plain[1:], message[1+SubtransactionSize:]) {
				t.Errorf("hoisting gave %q", hoisted)
			}
		}
		var change Change
		if len(message) == 0 || parse(message, &change) != nil || change.Kind == 0 {
			return
		}
		theirs, err := pglogrepl.Parse(message)
		if err != nil {
			return // It has minimum lengths of its own.
		}
		same := func(fields []Field, tuple *pglogrepl.TupleData) {
			if tuple == nil {
				tuple = &pglogrepl.TupleData{}
			}
			if len(fields) != len(tuple.Columns) {
				t.Fatalf("%d fields against %d", len(fields), len(tuple.Columns))
			}
			for i, column := range tuple.Columns {
				if f := fields[i]; !bytes.Equal(f.Text, column.Data) || f.Unchanged != (column.DataType == 'u') || (f.Text != nil) != (column.DataType == 't') {
					t.Errorf("field %d: %+v against %+v", i, f, column)
				}
			}
		}
		switch theirs := theirs.(type) {
		case *pglogrepl.InsertMessage:
			same(change.New, theirs.Tuple)
		case *pglogrepl.UpdateMessage:
			same(change.Old, theirs.OldTuple)
			same(change.New, theirs.NewTuple)
		case *pglogrepl.DeleteMessage:
			same(change.Old, theirs.OldTuple)
		}
	})
}
