package main

import (
	"cmp"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// release is set by the linker in a release archive. Other builds take their version from the module.
var release string

type version struct {
	Version  string `json:"version"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func buildVersion() version {
	module := "(devel)"
	if info, ok := debug.ReadBuildInfo(); ok {
		module = cmp.Or(info.Main.Version, module)
	}
	return version{Version: cmp.Or(release, module), Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  allowset version --json",
		Args:    operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			out, built := printer(cmd), buildVersion()
			return out.Result(built, func() { out.Linef("allowset %s (%s, %s)", built.Version, built.Go, built.Platform) })
		},
	}
}
