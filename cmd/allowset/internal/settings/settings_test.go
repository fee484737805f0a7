package settings

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

// applied runs "serve" of a small command tree with a config file, and returns its flags' values.
func applied(t *testing.T, config string, args ...string) (func(flag string) string, error) {
	t.Helper()
	dir := t.TempDir()
	for name, text := range map[string]string{"config.yaml": config, "secret": "\ufefffrom-file\r\n", "empty": "\n"} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	root := &cobra.Command{SilenceErrors: true, SilenceUsage: true}
	root.PersistentFlags().String(ConfigFlag, "", "")
	serve := &cobra.Command{Use: "serve", RunE: func(cmd *cobra.Command, _ []string) error { return Apply(cmd) }}
	serve.Flags().String("name", "default", "")
	serve.Flags().Duration("max-staleness", 0, "")
	serve.Flags().StringSlice("shard", nil, "")
	serve.Flags().Var(new(Size), "cache", "")
	Secret(serve.Flags(), new(string), "token", "")
	Path(serve.Flags(), new(string), "data", "")
	serve.Flags().String("nats", "", "")
	serve.Flags().String("listen", "", "")
	Alternatives(serve.Flags(), []string{"nats"}, []string{"listen"})
	ids := &cobra.Command{Use: "ids"}
	ids.Flags().Int("limit", 0, "")
	root.AddCommand(serve, ids)
	root.SetArgs(append([]string{"serve", "--config", filepath.Join(dir, "config.yaml")}, args...))
	return func(flag string) string {
		return strings.ReplaceAll(serve.Flag(flag).Value.String(), dir, "DIR")
	}, root.Execute()
}

func TestSources(t *testing.T) {
	for _, c := range []struct{ name, config, variable, arg, flag, want string }{
		{name: "default", config: "# nothing", flag: "name", want: "default"},
		{name: "file", config: "name: file", flag: "name", want: "file"},
		{name: "variable beats file", config: "name: file", variable: "NAME=variable", flag: "name", want: "variable"},
		{name: "flag beats both", config: "name: file", variable: "NAME=variable", arg: "--name=flag", flag: "name", want: "flag"},
		{name: "empty variable is unset", config: "name: file", variable: "NAME=", flag: "name", want: "file"},
		{name: "dash", variable: "MAX_STALENESS=3s", flag: "max-staleness", want: "3s"},
		{name: "another command's key", config: "limit: 5", flag: "name", want: "default"},
		{name: "list", config: "shard: [a, b]", flag: "shard", want: "[a,b]"},
		{name: "lists do not add up", config: "shard: [a, b]", variable: "SHARD=c", flag: "shard", want: "[c]"},
		{name: "size", config: "cache: 1.5 GiB", flag: "cache", want: "1.5GiB"},
		{name: "number stays as written", config: "token: 0123e4", flag: "token", want: "0123e4"},
		{name: "path beside the file", config: "data: index", flag: "data", want: filepath.Join("DIR", "index")},
		{name: "secret from a file", config: "token-file: secret", flag: "token", want: "from-file"},
		{name: "secret beats a weaker file", config: "token-file: secret", variable: "TOKEN=variable", flag: "token", want: "variable"},
		{name: "flag beats an alternative's variable", variable: "NATS=a", arg: "--listen=b", flag: "nats", want: ""},
		{name: "variable beats an alternative in the file", config: "nats: a", variable: "LISTEN=b", flag: "nats", want: ""},
		{name: "alternatives of one source both count", config: "nats: a\nlisten: b", flag: "nats", want: "a"},
		{name: "empty flag chooses nothing", variable: "LISTEN=b", arg: "--nats=", flag: "listen", want: "b"},
		{name: "saved on Windows", config: "\ufeffname: file\r\nlimit: 1\r\n", flag: "name", want: "file"},
		{name: "quoted typography", config: `name: "«a»"`, flag: "name", want: "«a»"},
	} {
		t.Run(c.name, func(t *testing.T) {
			if name, value, ok := strings.Cut(c.variable, "="); ok {
				t.Setenv("ALLOWSET_"+name, value)
			}
			value, err := applied(t, c.config, strings.Fields(c.arg)...)
			if err != nil || value(c.flag) != c.want {
				t.Errorf("--%s is %q (%v), want %q", c.flag, value(c.flag), err, c.want)
			}
		})
	}
}

func TestBadFiles(t *testing.T) {
	for config, want := range map[string]string{
		"name: a\nmax_staleness: 3s":         `config.yaml:2:1: unknown setting "max_staleness"; the nearest is "max-staleness"`,
		"name: a\nname: b":                   `"name" is already set`,
		"token: #hunter2":                    `"token" has no value`,
		"token: [hunter2]":                   `"token" takes a plain value`,
		"token:hunter2: x":                   `unknown setting "token"`,
		"token: “hunter2”":                   "U+201C is a typographic quote",
		"token:\u00a0hunter2":                "line 1: U+00A0",
		"token: hunter2\ntoken-file: secret": "exclude each other",
		"token-file: empty":                  "as one line",
		"token-file: absent":                 "--token-file: reading a secret",
		"max-staleness: 10":                  `--max-staleness takes a duration with its unit`,
		"cache: 1,5GB":                       "is not a size",
		"shard: []":                          "empty list",
		"name: a\n---\nname: b":              "first YAML document",
		"- name":                             `"name: value" lines`,
		"name: \xe8\xec\xff":                 "UTF-8",
	} {
		_, err := applied(t, config)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want an error with %q and no secret", config, err, want)
		}
	}
}
