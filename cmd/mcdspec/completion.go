package main

import (
	"net"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mcdspec/mcdspec/internal/catalog"
	"github.com/mcdspec/mcdspec/reference/faults"
	"github.com/mcdspec/mcdspec/scenarios"
)

// addCompletion gives the root its completion command, and every command its completions. They go by
// the words of the usage line and by flag names, so a new command has them without asking.
func addCompletion(root *cobra.Command) {
	for _, cmd := range root.Commands() {
		cmd.ValidArgsFunction = argumentCompletion(cmd.Use)
		for name, complete := range flagCompletions {
			if cmd.Flag(name) != nil {
				_ = cmd.RegisterFlagCompletionFunc(name, complete) // fails if the command has its own
			}
		}
	}
	root.InitDefaultCompletionCmd()
	completion, _, _ := root.Find([]string{"completion"})
	completion.Short = "Print the completion script for a shell"
	completion.Example = `  source <(mcdspec completion bash)
  mcdspec completion zsh > "${fpath[1]}/_mcdspec"
  mcdspec completion fish > ~/.config/fish/completions/mcdspec.fish`
}

func argumentCompletion(use string) cobra.CompletionFunc {
	switch _, arguments, _ := strings.Cut(use, " "); {
	case arguments == "":
		return cobra.NoFileCompletions
	case strings.HasPrefix(arguments, "[SELECTOR"):
		return completeSelector
	case arguments == "ID":
		return firstOnly(completeSelector)
	case arguments == "ROLE":
		return firstOnly(among(roleNames))
	}
	return nil // the shell offers files
}

var flagCompletions = map[string]cobra.CompletionFunc{
	"fault": among(func() (names []string) {
		for _, f := range faults.All() {
			names = append(names, cobra.CompletionWithDesc(f.Name, f.Summary))
		}
		return names
	}),
	"variation": among(func() (names []string) {
		for _, v := range faults.Variations() {
			names = append(names, cobra.CompletionWithDesc(v.Name, v.Summary))
		}
		return names
	}),
	"capture-interface": among(func() (names []string) {
		interfaces, _ := net.Interfaces() // without them there is nothing to offer
		for _, i := range interfaces {
			names = append(names, i.Name)
		}
		return names
	}),
	"role": func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if strings.Contains(cmd.Flag("role").Usage, "ROLE=") {
			return keys(roleNames()...)(cmd, args, typed)
		}
		return among(roleNames)(cmd, args, typed)
	},
	"limit":        keys(limitNames...),
	"require":      completeSelector,
	"min-coverage": keys(roleNames()...),
	"format":       choicesOf("format"),
	"log-format":   choicesOf("log-format"),
	"broadcast":    among(catalog.Broadcast.Names),
	"folder":       cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs),
}

func roleNames() (names []string) {
	for _, role := range catalog.Roles() {
		names = append(names, string(role))
	}
	return names
}

func among(choices func() []string) cobra.CompletionFunc {
	return func(_ *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
		return slices.DeleteFunc(choices(), func(c string) bool { return !strings.HasPrefix(c, typed) }), cobra.ShellCompDirectiveNoFileComp
	}
}

// keys completes the first half of NAME=VALUE.
func keys(names ...string) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		found, directive := among(func() []string { return strings.Fields(strings.Join(names, "= ") + "=") })(cmd, args, typed)
		return found, directive | cobra.ShellCompDirectiveNoSpace
	}
}

// choicesOf completes a flag whose type lists its values, as in "text|json".
func choicesOf(flag string) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		return among(func() []string { return strings.Split(cmd.Flag(flag).Value.Type(), "|") })(cmd, args, typed)
	}
}

func firstOnly(complete cobra.CompletionFunc) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) > 0 {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return complete(cmd, args, typed)
	}
}

// completeSelector offers one level at a time, as there are thousands of selectors: clauses, then
// the requirements of one; the names of scenarios once a letter is typed, then their legs.
func completeSelector(_ *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	var found []string
	seen := map[string]bool{}
	offer := func(id, text, stem, topic string) {
		if len(typed) < len(stem) {
			id, text = stem, topic
		}
		if strings.HasPrefix(id, typed) && !seen[id] {
			seen[id], found = true, append(found, cobra.CompletionWithDesc(id, text))
		}
	}
	for _, r := range catalog.All() {
		id := r.ID
		if !strings.HasPrefix(typed, "24") {
			id = strings.TrimPrefix(id, "24.582/")
		}
		clause := id[:strings.LastIndex(id, "/")]
		if typed == clause && !seen[clause] {
			seen[clause], found = true, append(found, cobra.CompletionWithDesc(clause, r.Topic))
		}
		offer(id, r.Text, clause, r.Topic)
	}
	for _, s := range scenarios.All() {
		if name, _, _ := strings.Cut(s.ID, "@"); typed != "" {
			offer(s.ID, s.Text, name, s.Text)
		}
	}
	return found, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveKeepOrder
}
