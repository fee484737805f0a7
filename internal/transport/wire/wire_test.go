package wire

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/keyset"
)

func TestRepliesStayInTheCallersInbox(t *testing.T) {
	subject := Subjects("x").Request("ann", "main", Sets)
	for reply, want := range map[string]bool{"_INBOX.ann.1": true, "_INBOX.anna.1": false, "x.log.main": false, "_INBOX.ann.>": false, "": false} {
		if MayReply(subject, reply) != want {
			t.Errorf("MayReply(%q) is not %t", reply, want)
		}
	}
}

func TestAMessageIsWholeOrAnError(t *testing.T) {
	message := bytes.Repeat([]byte("0123456789"), 1000)
	var pieces [][]byte
	if err := Split(message, 4096, func(piece []byte) error { pieces = append(pieces, slices.Clone(piece)); return nil }); err != nil {
		t.Fatal(err)
	}
	join := func(pieces [][]byte) (whole []byte, err error) {
		var joiner Joiner
		for i := 0; i < len(pieces) && err == nil; i++ {
			whole, err = joiner.Add(pieces[i])
		}
		return whole, err
	}
	if whole, err := join(pieces); err != nil || !bytes.Equal(whole, message) {
		t.Errorf("%d pieces gave %d bytes, %v", len(pieces), len(whole), err)
	}
	if _, err := join(slices.Delete(pieces, 1, 2)); !errors.Is(err, ErrPieceLost) {
		t.Errorf("without a piece: %v", err)
	}
}

// Whatever decodes must come back the same from its own encoding.
func FuzzDecode(f *testing.F) {
	for _, kind := range []keyset.Kind{keyset.UUID, keyset.Bytea} {
		keys := keyset.NewBuilder(kind, 2)
		keys.Add("0123456789abcdef", "fedcba9876543210")
		f.Add(keys.Set().AppendPacked(nil))
	}
	for _, keys := range []keyset.Set{keyset.FromInts([]int64{1, 2, 3, 70000}), keyset.FromInts([]int64{-1, 5, 6, 1 << 40}), keyset.FromTexts([]string{"a.b", "*"})} {
		f.Add(keys.Append(nil))
		f.Add(AppendBatch(nil, Version2, Link{}, []access.Delta{{Reset: []string{"u"}, Changes: []access.Change{{Table: "t", Users: []string{"a"}, Added: keys}}}}))
		reply, _ := (&Reply{Sets: []access.Set{{Parts: []access.Part{{Keys: keys}}, Terms: [][]int{{0}}}}}).Append(nil, Version2)
		f.Add(reply)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		sets := make([]keyset.Set, 1)
		sets[0], _ = keyset.Decode(data)
		if batch, err := DecodeBatch(data); err == nil {
			delta, _ := batch.Update()
			for _, change := range delta.Changes {
				sets = append(sets, change.Added, change.Removed)
			}
		}
		if reply, err := DecodeReply(data); err == nil && len(reply.Sets) > 0 && len(reply.Sets[0].Parts) > 0 {
			sets = append(sets, reply.Sets[0].Parts[0].Keys)
		}
		for _, set := range sets {
			for _, encoded := range [][]byte{set.Append(nil), set.AppendPacked(nil)} {
				if again, err := keyset.Decode(encoded); err != nil || !again.Equal(set) {
					t.Errorf("a set of %d keys came back with %d: %v", set.Len(), again.Len(), err)
				}
			}
		}
	})
}

// A request that is accepted must mean the same after another trip through JSON.
func FuzzRequest(f *testing.F) {
	f.Add([]byte(`{"v":1,"targets":[{"user":"1","table":"t","fields":[]}],"seen":{"main":"0/1"},"feed":"f","after":"16/B3","wait_ms":5}`))
	f.Add([]byte(`{"v":1,"target":{"table":"t","right":"update"},"key":"\u00e9","keys":["a"],"row":{"a":[1]},"unwanted":["u"]}`))
	f.Add([]byte(`{"v":1,"policy":"AA==","reindex":{"force":true},"verify":{"users":["1"]},"database":"1/2/3","cancel":"x"}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		request, err := DecodeRequest(data)
		if err != nil {
			if access.CodeOf(err) != access.Invalid {
				t.Errorf("the refusal is %s: %v", access.CodeOf(err), err)
			}
			return
		}
		first, err := request.Encode()
		if err != nil {
			t.Fatal(err)
		}
		again, err := DecodeRequest(first)
		if second, _ := again.Encode(); err != nil || !bytes.Equal(first, second) {
			t.Errorf("%s came back as %s: %v", first, second, err)
		}
	})
}

// Whatever pieces came before, the joiner keeps to its limit and still joins a sound message.
func FuzzPieces(f *testing.F) {
	const limit = 256
	var seed []byte
	_ = Split(make([]byte, 100), 64, func(piece []byte) error { seed = appendBlob(seed, piece); return nil })
	f.Add(seed, []byte("a message that takes several pieces"))
	f.Fuzz(func(t *testing.T, pieces, message []byte) {
		joiner := Joiner{Limit: limit}
		for list := (reader{data: pieces}); len(list.data) > 0; {
			if _, _ = joiner.Add(list.blob()); joiner.sweep() > limit {
				t.Fatalf("the joiner holds %d bytes", joiner.sweep())
			}
		}
		var whole []byte
		joiner.Limit = 0
		err := Split(message, 64, func(piece []byte) (err error) {
			whole, err = joiner.Add(slices.Clone(piece))
			return err
		})
		if err != nil || !bytes.Equal(whole, message) {
			t.Errorf("%d bytes came back as %d: %v", len(message), len(whole), err)
		}
	})
}
