// Package arguments reads what follows a command's name: negative numbers, and keys on standard input.
package arguments

import (
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

var negative = regexp.MustCompile(`^-(\.?\d|(?i:infinity)$)`)

// ProtectNegatives returns args so arranged that a key such as -1 is not taken for a flag.
func ProtectNegatives(root *cobra.Command, args []string) []string {
	if !slices.ContainsFunc(args, negative.MatchString) {
		return args
	}
	cmd, rest, err := root.Find(args)
	if err != nil || cmd == root {
		return args
	}
	arranged := strings.Fields(cmd.CommandPath())[1:]
	var operands []string
	for i := 0; i < len(rest); i++ {
		switch arg := rest[i]; {
		case arg == "--":
			operands = append(operands, rest[i+1:]...)
			i = len(rest)
		case arg == Stdin || !strings.HasPrefix(arg, "-") || negative.MatchString(arg):
			operands = append(operands, arg)
		case !takesValue(cmd, arg):
			arranged = append(arranged, arg)
		case i+1 == len(rest):
			return append(arranged, arg) // The flag's parser says that its value is missing.
		default:
			arranged = append(arranged, arg, rest[i+1])
			i++
		}
	}
	return slices.Concat(arranged, []string{"--"}, operands)
}

func takesValue(cmd *cobra.Command, arg string) bool {
	flag := cmd.Flag(strings.TrimPrefix(arg, "--"))
	return flag != nil && flag.NoOptDefVal == ""
}
