package decrypt

import (
	"fmt"
	"strings"
	"testing"
)

// Whole connections are tested in package pcap, against crypto/tls, OpenSSL and tshark.

func TestKeyLogsAsTheyAreSaved(t *testing.T) {
	client, secret := strings.Repeat("0a", 32), strings.Repeat("5e", 48)
	line := "CLIENT_RANDOM " + client + " " + secret
	clean := "# a comment\n\nEXPORTER_SECRET 00 00\n" + line + "\n"
	for name, text := range map[string]string{
		"clean": clean, "BOM and CRLF": "\xef\xbb\xbf" + line + "\r\n", "CR": strings.ReplaceAll(clean, "\n", "\r"),
		"upper case": strings.ToUpper(clean), "lower case": strings.ToLower(clean), "tabs": strings.ReplaceAll(clean, " ", " \t"),
		"UTF-16": "\xff\xfe" + strings.Join(strings.Split(clean, ""), "\x00") + "\x00", "cut short": clean + line[:len(line)-2],
	} {
		var k KeyLog
		err := k.Add(strings.NewReader(text))
		if err != nil || len(k.secrets) != 1 || k.secrets[secretID{random([]byte(strings.Repeat("\n", 32))), masterSecret}] != strings.Repeat("^", 48) || (k.unread == 1) != (name == "cut short") {
			t.Errorf("%s: %v, %d secrets, %d unread", name, err, len(k.secrets), k.unread)
		}
	}
	for want, text := range map[string]string{
		"line 2 is not a label": "\n" + line + "zz\n", "a private key cannot be used": "-----BEGIN PRIVATE KEY-----\n" + secret,
		"line 1 is longer than": strings.Repeat(secret, 1000),
	} {
		if got := fmt.Sprint(new(KeyLog).Add(strings.NewReader(text))); !strings.Contains(got, want) || strings.Contains(got, "5e5e") {
			t.Errorf("%s, not %s", got, want)
		}
	}
}
