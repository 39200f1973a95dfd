package main

import (
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/klauspost/compress/zstd"
	"github.com/spf13/cobra"

	"github.com/mcdspec/mcdspec/internal/synth"
)

func init() { commands = append(commands, generateCommand) }

func generateCommand() *cobra.Command {
	var flags recipe
	var form format
	var file string
	var listFaults bool
	cmd := &cobra.Command{
		Use:   "generate --out FILE",
		Short: "Write a synthetic capture",
		Long: `Write a synthetic capture of MCData traffic: SIP and SDP, TCP and MSRP, between
addresses that are reserved for documentation. Nothing is sent. The same flags give
the same octets. A name that ends in .pcapng gives that format, .gz or .zst
compresses, and - is standard output.

The kinds for --mix are:
  ` + joined(synth.Kinds()) + `
Sizes take kB, MB and GB, or KiB, MiB and GiB.`,
		Example: `  mcdspec generate --out clean.pcap
  mcdspec generate --out big.pcap --size 200MB --mix session --open 100
  mcdspec generate --out bad.pcap --calls 1000 --fault controlling-to-path=3 --fault client-no-200=1%
  mcdspec generate --out - --mix sds=3,fd --topology relayed | mcdspec check -
  mcdspec generate --list-faults`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if listFaults {
				return listGeneratedFaults(cmd.OutOrStdout(), form)
			}
			if file == "" {
				return errors.New("generate needs --out FILE (see mcdspec generate --help)")
			}
			options, err := flags.options(cmd)
			if err != nil {
				return err
			}
			summary, err := generate(cmd, file, options)
			if err != nil {
				return err
			}
			w := cmd.OutOrStdout()
			if file == "-" {
				w = cmd.ErrOrStderr()
			}
			if form.isJSON() {
				return writeJSON(w, struct {
					Schema int    `json:"schema"`
					File   string `json:"file"`
					Seed   uint64 `json:"seed"`
					synth.Summary
				}{1, file, options.Seed, summary})
			}
			return describeGenerated(w, file, options, summary)
		},
	}
	cmd.Flags().StringVar(&file, "out", "", "the capture `FILE` to write")
	cmd.Flags().BoolVar(&listFaults, "list-faults", false, "list the names for --fault, and what each breaks")
	form.register(cmd)
	flags.register(cmd)
	return cmd
}

// generate leaves no file behind unless it is whole.
func generate(cmd *cobra.Command, name string, options synth.Options) (summary synth.Summary, err error) {
	var progress progress
	progress.start(cmd)
	defer progress.clear()
	options.Progress = func(share float64) { progress.show(int(share*100), 100, name) }
	write := func(w io.Writer) (err error) {
		packed := compressor(w, name)
		plain := strings.TrimSuffix(strings.TrimSuffix(strings.ToLower(name), ".gz"), ".zst")
		options.PcapNG = strings.HasSuffix(plain, ".pcapng")
		summary, err = synth.Write(cmd.Context(), packed, options)
		return cmp.Or(err, packed.Close())
	}
	switch info, statErr := os.Lstat(name); {
	case name == "-":
		if isTerminal(cmd.OutOrStdout()) {
			return summary, errors.New("--out -: standard output is a terminal; give a file or a pipe")
		}
		err = write(cmd.OutOrStdout())
	case statErr == nil && !info.Mode().IsRegular(): // a pipe, a device or a link is written to, not replaced
		f, openErr := os.Create(name) // the user's own file
		if openErr != nil {
			return summary, fmt.Errorf("--out: %w", openErr)
		}
		err = errors.Join(write(f), f.Close())
	default:
		f, openErr := createPending(filepath.Split(name))
		if openErr != nil {
			return summary, fmt.Errorf("--out %s: %w", name, errors.Unwrap(openErr))
		}
		err = f.commit(write(f))
	}
	if cmd.Context().Err() != nil {
		err = errors.New("interrupted before the capture was whole")
	}
	if err != nil {
		err = harnessError(err)
	}
	return summary, err
}

type uncompressed struct{ io.Writer }

func (uncompressed) Close() error { return nil }

func compressor(w io.Writer, name string) io.WriteCloser {
	// Neither constructor fails for these constants.
	switch strings.ToLower(filepath.Ext(name)) {
	case ".gz":
		z, _ := gzip.NewWriterLevel(w, gzip.BestSpeed)
		return z
	case ".zst":
		z, _ := zstd.NewWriter(w, zstd.WithEncoderLevel(zstd.SpeedFastest))
		return z
	}
	return uncompressed{w}
}

func describeGenerated(w io.Writer, name string, options synth.Options, s synth.Summary) error {
	say(w, "%s: %d octets, %d packets over %.1f s; %d SIP, %d MSRP and %d control messages",
		name, s.Octets, s.Stats.Packets, s.Seconds, s.Stats.SIPMessages, s.Stats.MSRPMessages, s.Stats.ControlMessages)
	var calls []string
	for _, kind := range synth.Kinds() {
		if s.Calls[kind] > 0 {
			calls = append(calls, fmt.Sprint(s.Calls[kind], " ", kind))
		}
	}
	say(w, "calls: %s", strings.Join(calls, ", "))
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if len(options.Faults) > 0 {
		_, _ = fmt.Fprintln(table, "\nFAULT\tINJECTED\tBREAKS")
	}
	for _, asked := range options.Faults {
		if !slices.ContainsFunc(s.Faults, func(in synth.Injected) bool { return in.Fault == asked.Fault.Name }) {
			_, _ = fmt.Fprintf(table, "%s\t0\tnothing: there were too few calls for its share\n", asked.Fault.Name)
		}
	}
	for _, in := range s.Faults {
		if in.Also != "" {
			in.Requirement += fmt.Sprintf(", and %s in %d of them", in.Also, in.AlsoCount)
		}
		_, _ = fmt.Fprintf(table, "%s\t%d\t%s\n", in.Fault, in.Count, in.Requirement)
	}
	return table.Flush()
}

func listGeneratedFaults(w io.Writer, form format) error {
	type entry struct {
		Name   string       `json:"name"`
		Text   string       `json:"text"`
		Kinds  []synth.Kind `json:"kinds"`
		Breaks []string     `json:"breaks"`
	}
	var entries []entry
	for _, f := range synth.Faults() {
		e := entry{Name: f.Name, Text: f.Text, Kinds: f.Kinds()}
		for _, kind := range e.Kinds {
			e.Breaks = slices.Compact(append(e.Breaks, f.Breaks(kind)))
		}
		if f.Also != "" {
			e.Breaks = append(e.Breaks, f.Also)
		}
		entries = append(entries, e)
	}
	if form.isJSON() {
		return writeJSON(w, map[string]any{"schema": 1, "faults": entries})
	}
	for _, e := range entries {
		if _, err := fmt.Fprintf(w, "%s\n  %s\n  in      %s\n  breaks  %s\n", e.Name, e.Text, joined(e.Kinds), joined(e.Breaks)); err != nil {
			return err
		}
	}
	return nil
}

func joined[T ~string](names []T) string { return strings.Join(asStrings(names), ", ") }

func asStrings[T ~string](names []T) (all []string) {
	for _, name := range names {
		all = append(all, string(name))
	}
	return all
}
