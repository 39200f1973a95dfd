package main

import (
	"runtime/debug"

	"github.com/spf13/cobra"
)

// stampedVersion is set by the linker in the builds that make does.
var stampedVersion string

// version is what the linker was told, or else the module version that go install has recorded.
func version() string {
	if stampedVersion != "" {
		return stampedVersion
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

func init() { commands = append(commands, versionCommand) }

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Long:    "Print the version, which every report holds too. Between releases it names the time and hash of the commit.",
		Example: "  mcdspec version",
		Args:    cobra.NoArgs,
		Run:     func(cmd *cobra.Command, _ []string) { say(cmd.OutOrStdout(), "mcdspec %s", version()) },
	}
}
