package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"

	"github.com/spf13/cobra"

	"github.com/mcdspec/mcdspec/internal/safetext"
	"github.com/mcdspec/mcdspec/sut/config"
)

const defaultSUTFile = "sut.yaml"

func init() { commands = append(commands, initCommand) }

func initCommand() *cobra.Command {
	var roleName string
	var schema bool
	cmd := &cobra.Command{
		Use:     "init [FILE]",
		Short:   "Write a SUT file to start from",
		Long:    "Write a commented SUT file that works as it stands. FILE is " + defaultSUTFile + " unless given, and - is standard output.",
		Example: "  mcdspec init\n  mcdspec init server.yaml --role controlling\n  mcdspec init --schema > sut.schema.json",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			role, err := parseRole(roleName)
			if err != nil {
				return fmt.Errorf("--role: %w", err)
			}
			text, path := config.Example(role, ownProgram()), append(args, defaultSUTFile)[0]
			if schema {
				text, path = config.Schema(), append(args, "-")[0]
			}
			if path == "-" {
				_, err = cmd.OutOrStdout().Write(text)
				return err
			}
			f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
			if errors.Is(err, fs.ErrExist) {
				return fmt.Errorf("%s exists, and is left as it is; name another file", path)
			}
			if err == nil {
				_, err = f.Write(text)
				err = errors.Join(err, f.Close())
			}
			if err == nil && !schema {
				say(cmd.OutOrStdout(), "Wrote %s. Next: %s", path, safetext.Command("mcdspec", "run", "--sut", path))
			}
			return err
		},
	}
	cmd.Flags().StringVar(&roleName, "role", "client", "the `ROLE` under test")
	cmd.Flags().BoolVar(&schema, "schema", false, "write the file's JSON Schema instead")
	return cmd
}

// ownProgram names this binary: plainly if that finds it, and otherwise by its path.
func ownProgram() string {
	own, err := os.Executable()
	if err != nil {
		return "mcdspec"
	}
	found, _ := exec.LookPath("mcdspec")
	a, _ := os.Stat(found)
	if b, _ := os.Stat(own); os.SameFile(a, b) {
		return "mcdspec"
	}
	return own
}
