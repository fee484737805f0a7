// Package settings fills a command's flags from the environment and from a YAML file.
// A flag beats its ALLOWSET_* variable, which beats the file.
package settings

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/allowset/allowset/internal/transport/broker"
)

// ConfigFlag names the flag that holds the YAML file's path.
const ConfigFlag = "config"

const (
	rivalsAnnotation = "allowset_rivals"
	yieldsAnnotation = "allowset_yields"
	secretAnnotation = "allowset_secret"
	fileSuffix       = "-file"
)

// A source is where a setting came from. The greater one wins.
type source int

const (
	fromDefault source = iota
	fromFile
	fromEnvironment
	fromFlag
)

// An offer is the best value that any source has for one flag.
type offer struct {
	source source
	// place says where the value stands, for messages.
	place  string
	values []string
	// off says that the value chooses nothing, as in --nats "" and --json=false.
	off bool
}

func (o offer) overrules(other offer) bool { return o.source > other.source && !o.off }

// Variable returns the environment variable of a flag.
func Variable(flag string) string {
	return "ALLOWSET_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// Path declares a flag that names a file or directory. In the YAML file it is relative to that file.
func Path(flags *pflag.FlagSet, target *string, name, usage string) {
	flags.StringVar(target, name, "", usage)
	annotate(flags, name, cobra.BashCompFilenameExt)
}

// Secret declares a flag, and its twin NAME-file that reads the value from a file.
func Secret(flags *pflag.FlagSet, target *string, name, usage string) {
	flags.StringVar(target, name, "", usage)
	annotate(flags, name, secretAnnotation)
	Path(flags, new(string), name+fileSuffix, "read --"+name+" from this `FILE`")
	Rivals(flags, name, name+fileSuffix)
}

// Rivals says that two flags exclude each other. The one from the stronger source wins, and a tie is an error.
func Rivals(flags *pflag.FlagSet, first, second string) {
	annotate(flags, first, rivalsAnnotation, second)
	annotate(flags, second, rivalsAnnotation, first)
}

// Alternatives says that each group of flags is a way to make one choice, such as how to sign in. A flag is ignored
// if another group has one from a stronger source. Among flags of the same source, the command decides.
func Alternatives(flags *pflag.FlagSet, groups ...[]string) {
	for i, group := range groups {
		others := slices.Concat(slices.Concat(groups[:i]...), slices.Concat(groups[i+1:]...))
		for _, name := range group {
			YieldsTo(flags, name, others...)
		}
	}
}

// YieldsTo has a flag ignored when one of the others is set from a stronger source. They may be a parent command's.
func YieldsTo(flags *pflag.FlagSet, name string, others ...string) {
	annotate(flags, name, yieldsAnnotation, others...)
}

func annotate(flags *pflag.FlagSet, name, key string, values ...string) {
	flag := flags.Lookup(name)
	if flag.Annotations == nil {
		flag.Annotations = map[string][]string{}
	}
	flag.Annotations[key] = append(flag.Annotations[key], values...)
}

func annotated(flag *pflag.Flag, key string) bool {
	_, ok := flag.Annotations[key]
	return ok
}

// Require returns an error that names the three ways to give each of the flags that is empty.
func Require(cmd *cobra.Command, names ...string) error {
	var missing []error
	for _, name := range names {
		if cmd.Flags().Lookup(name).Value.String() == "" {
			missing = append(missing, fmt.Errorf("--%s is missing: give the flag, set %s, or put %q in the --config file", name, Variable(name), name+":"))
		}
	}
	return errors.Join(missing...)
}

// Apply sets the flags of cmd that the command line left out, and reads secrets from their files.
func Apply(cmd *cobra.Command) error {
	offers, err := gather(cmd)
	if err != nil {
		return err
	}
	var problems []error
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		problems = append(problems, settle(cmd.Flags(), flag, offers))
	})
	if err := errors.Join(problems...); err != nil {
		return err
	}
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if annotated(flag, secretAnnotation) {
			problems = append(problems, readSecret(cmd.Flags(), flag.Name))
		}
	})
	return errors.Join(problems...)
}

func gather(cmd *cobra.Command) (map[string]offer, error) {
	offers := map[string]offer{}
	path := os.Getenv(Variable(ConfigFlag))
	if flag := cmd.Flags().Lookup(ConfigFlag); flag != nil && flag.Changed {
		path = flag.Value.String()
	}
	if path != "" {
		var err error
		if offers, err = readFile(path, knownFlags(cmd.Root())); err != nil {
			return nil, err
		}
	}
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		variable := Variable(flag.Name)
		if flag.Changed {
			offers[flag.Name] = offer{source: fromFlag, place: "--" + flag.Name}
		} else if value := os.Getenv(variable); value != "" && settable(flag) {
			offers[flag.Name] = offer{source: fromEnvironment, place: variable, values: []string{value}}
		}
		if best, given := offers[flag.Name]; given {
			value := flag.Value.String()
			if len(best.values) > 0 {
				value = best.values[0]
			}
			on, err := strconv.ParseBool(value)
			best.off = value == "" || flag.Value.Type() == "bool" && err == nil && !on
			offers[flag.Name] = best
		}
	})
	return offers, nil
}

// Anonymous is the flag that stands in place of a user.
const Anonymous = "anonymous"

// settable leaves out the flags that replace a command or an argument, such as the --version that an image's ALLOWSET_VERSION would set.
func settable(flag *pflag.Flag) bool {
	return !slices.Contains([]string{ConfigFlag, Anonymous, "help", "version"}, flag.Name)
}

// knownFlags covers every command, so that one file can serve the worker and its readers.
func knownFlags(cmd *cobra.Command) map[string]*pflag.Flag {
	known := map[string]*pflag.Flag{}
	var collect func(*cobra.Command)
	collect = func(cmd *cobra.Command) {
		cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
			if settable(flag) {
				known[flag.Name] = flag
			}
		})
		for _, child := range cmd.Commands() {
			collect(child)
		}
	}
	collect(cmd)
	return known
}

func settle(flags *pflag.FlagSet, flag *pflag.Flag, offers map[string]offer) error {
	best := offers[flag.Name]
	if best.source == fromDefault {
		return nil
	}
	if slices.ContainsFunc(flag.Annotations[yieldsAnnotation], func(name string) bool { return offers[name].overrules(best) }) {
		return nil
	}
	for _, name := range flag.Annotations[rivalsAnnotation] {
		switch rival := offers[name]; {
		case rival.source > best.source:
			return nil
		case rival.source == best.source && flag.Name < name:
			return fmt.Errorf("%s and %s exclude each other: give only one", best.place, rival.place)
		}
	}
	for _, value := range best.values {
		if err := flags.Set(flag.Name, value); err != nil {
			return fmt.Errorf("%s: %w", best.place, Explain(err))
		}
	}
	return nil
}

// Explain rewords a flag's complaint about its value, where that is in the words of Go's parsers.
func Explain(err error) error {
	invalid, ok := errors.AsType[*pflag.InvalidValueError](err)
	if !ok {
		return err
	}
	wanted, ok := map[string]string{
		"bool":     "true or false",
		"int":      "a whole number",
		"duration": "a duration with its unit, like 500ms, 30s or 2h",
	}[invalid.GetFlag().Value.Type()]
	if !ok {
		return fmt.Errorf("--%s: %w", invalid.GetFlag().Name, invalid.Unwrap())
	}
	return fmt.Errorf("--%s takes %s, not %q", invalid.GetFlag().Name, wanted, invalid.GetValue())
}

func readSecret(flags *pflag.FlagSet, name string) error {
	path := flags.Lookup(name + fileSuffix).Value.String()
	if path == "" {
		return nil
	}
	secret, err := broker.ReadSecret(path)
	if err != nil {
		return fmt.Errorf("--%s%s: %w", name, fileSuffix, err)
	}
	return flags.Set(name, string(secret))
}
