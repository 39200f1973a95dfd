package adapter

import (
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/mcdspec/mcdspec/internal/catalog"
)

// minConcealed is the length below which a word is too common to be taken out of a text.
const minConcealed = 4

var (
	secretName = regexp.MustCompile(`(?i)key|token|secret|pass|cred|auth`)
	hexKey     = regexp.MustCompile(`[0-9A-Fa-f]{32,}`)
	// harmless matches the name of a long option, or of a script or a settings file.
	harmless = regexp.MustCompile(`^(--[a-z-]+|[\w./\\-]+\.(py|js|sh|rb|pl|jar|exe|ya?ml|json|xml|toml|conf|cfg|ini))$`)
)

// conceal takes out of a child's words, which a report may quote, what could be a secret: its
// arguments, the variables of its environment that are named like one, and the SUT file's own.
func (p *process) conceal(text string) string {
	var secrets []string
	for _, argument := range p.cmd.Args[1:] {
		words := strings.FieldsFunc(argument, func(r rune) bool { return strings.ContainsRune("= \t\n'\";", r) })
		secrets = append(secrets, slices.DeleteFunc(append(words, argument), func(word string) bool {
			return harmless.MatchString(word) || slices.Contains(catalog.Roles(), catalog.Role(word))
		})...)
	}
	for _, variable := range os.Environ() {
		if name, value, _ := strings.Cut(variable, "="); secretName.MatchString(name) {
			secrets = append(secrets, value)
		}
	}
	for _, account := range p.product.Accounts {
		secrets = append(secrets, account.Password, account.Token)
	}
	for _, role := range p.product.Roles {
		secrets = append(secrets, role.Bare.Password)
	}
	slices.SortFunc(secrets, func(a, b string) int { return len(b) - len(a) }) // one may hold another
	var pairs []string
	for _, secret := range secrets {
		if len(secret) >= minConcealed {
			pairs = append(pairs, secret, "***")
		}
	}
	return hexKey.ReplaceAllString(strings.NewReplacer(pairs...).Replace(text), "***")
}
