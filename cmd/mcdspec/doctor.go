package main

import (
	"cmp"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/suites"
	"github.com/mcdspec/mcdspec/sut/adapter"
	"github.com/mcdspec/mcdspec/sut/config"
)

func init() { commands = append(commands, doctorCommand) }

func doctorCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:     "doctor [FILE]",
		Short:   "Check a SUT file and reach each of its roles",
		Long:    "Check a SUT file, reach each of its roles, and say what to mend. FILE is " + defaultSUTFile + " unless given.",
		Example: "  mcdspec doctor\n  mcdspec doctor server.yaml",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 && path != "" {
				return errors.New("name the file once, with or without --sut")
			}
			product, err := openProduct(cmd, cmp.Or(append(args, path)[0], defaultSUTFile))
			if err != nil {
				return err
			}
			defer product.Close()
			return examine(cmd, product)
		},
	}
	cmd.Flags().StringVar(&path, "sut", "", "the SUT `FILE`")
	return cmd
}

func openProduct(cmd *cobra.Command, path string) (*adapter.Product, error) {
	system, err := config.Load(path)
	if err != nil {
		return nil, err
	}
	return adapter.Open(cmd.Context(), system, adapter.Console{In: cmd.InOrStdin(), Out: cmd.ErrOrStderr()}), nil
}

func examine(cmd *cobra.Command, product *adapter.Product) (result error) {
	w, p := cmd.OutOrStdout(), product.Provision
	say(w, "ok    %s: %s, Release %d, %d users, %d groups", product.Path, strings.TrimSpace(product.Product+" "+product.Version), product.Release, len(p.Users), len(p.Groups))
	for _, role := range catalog.Roles() {
		if product.Roles[role] == nil {
			continue
		}
		if found, err := product.Reach(role); err != nil {
			say(w, "MEND  %v", err)
			result = exitError{code: exitInconclusive}
		} else {
			say(w, "ok    the %s %s", role.Name(), found)
		}
	}
	for _, gap := range suites.Gaps(&product.Declaration) {
		say(w, "note  some scenarios will not run, for want of %s", gap)
	}
	return result
}
