package arguments

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestProtectNegatives(t *testing.T) {
	root := &cobra.Command{Use: "allowset"}
	root.PersistentFlags().Bool("json", false, "")
	root.PersistentFlags().String("config", "", "")
	ids := &cobra.Command{Use: "ids"}
	ids.Flags().String("from", "", "")
	root.AddCommand(ids)
	for given, want := range map[string]string{
		"ids 1 docs --json":                  "ids 1 docs --json",
		"ids -1 docs --from -5 --json -2":    "ids --from -5 --json -- -1 docs -2",
		"--config c ids 1 docs -.5 -- --raw": "ids --config c -- 1 docs -.5 --raw",
		"ids -infinity docs --from=-1":       "ids --from=-1 -- -infinity docs",
		"ids -1 docs --from":                 "ids --from",
		"nothing -1":                         "nothing -1",
	} {
		if got := strings.Join(ProtectNegatives(root, strings.Fields(given)), " "); got != want {
			t.Errorf("%s: got %q, want %q", given, got, want)
		}
	}
}

func TestKeys(t *testing.T) {
	for _, c := range []struct {
		args  []string
		stdin string
		want  []string
		err   error
	}{
		{args: []string{"1", "-"}, stdin: "9", want: []string{"1", "-"}},
		{args: []string{"-"}, stdin: "\ufeff1\r\n\r\n a b\r\n", want: []string{"1", " a b"}},
		{stdin: "\xff\xfe1\x00\r\x00\n\x002\x00", want: []string{"1", "2"}},
		{args: []string{"-"}},
		{err: ErrNoKeys},
	} {
		got, err := Keys(t.Context(), c.args, strings.NewReader(c.stdin))
		if !slices.Equal(got, c.want) || !errors.Is(err, c.err) {
			t.Errorf("%q with %q: got %q, %v; want %q, %v", c.args, c.stdin, got, err, c.want, c.err)
		}
	}
}
