package main

import (
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/mcdspec/mcdspec/pcap"
)

// input is the flags of a command that reads captures.
type input struct{}

func (*input) register(*cobra.Command) {}

// open opens the captures that the user named, and says how to read them.
func (*input) open(cmd *cobra.Command, names []string, _ *pcap.Reading) (inputs []pcap.Input, closeAll func(), err error) {
	var files []*os.File
	closeAll = func() {
		for _, f := range files {
			_ = f.Close() // only read
		}
	}
	for i, name := range names {
		if slices.Contains(names[:i], name) {
			closeAll()
			return nil, nil, fmt.Errorf("%s is named twice", name)
		}
		in := pcap.Input{Name: name, Reader: cmd.InOrStdin()}
		if name != "-" {
			f, err := os.Open(name) // the user's own file
			if err != nil {
				closeAll()
				return nil, nil, err
			}
			files, in.Reader = append(files, f), f
		}
		inputs = append(inputs, in)
	}
	return inputs, closeAll, nil
}
