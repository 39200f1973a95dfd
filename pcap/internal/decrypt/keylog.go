package decrypt

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"
)

const (
	// maxSecrets bounds a key log. A connection of TLS 1.3 has four.
	maxSecrets = 2_000_000
	maxKeyLog  = 1 << 30
	maxLine    = 64 << 10
)

// label is the kind of a secret. Those of the server follow those of the client.
type label uint8

const (
	masterSecret label = iota
	handshakeSecret
	_
	trafficSecret
)

var labels = []string{
	"CLIENT_RANDOM",
	"CLIENT_HANDSHAKE_TRAFFIC_SECRET", "SERVER_HANDSHAKE_TRAFFIC_SECRET",
	"CLIENT_TRAFFIC_SECRET_0", "SERVER_TRAFFIC_SECRET_0",
}

type random = [32]byte

type secretID struct {
	client random
	label  label
}

// KeyLog holds secrets in the SSLKEYLOGFILE format. The zero value is empty.
type KeyLog struct {
	secrets map[secretID]string
	// unread counts the lines that are malformed.
	unread int64
}

// Add reads a key log. It fails if that has text but no well-formed line. No error quotes the text.
func (k *KeyLog) Add(r io.Reader) error {
	limited := &io.LimitedReader{R: r, N: maxKeyLog}
	lines := bufio.NewScanner(limited)
	lines.Buffer(nil, maxLine)
	lines.Split(func(b []byte, atEOF bool) (int, []byte, error) {
		if at := bytes.IndexAny(b, "\r\n"); at >= 0 && b[at] == '\r' && at+1 < len(b) && b[at+1] != '\n' && b[at+1] != 0 { // a bare CR
			return at + 1, b[:at], nil
		}
		return bufio.ScanLines(b, atEOF)
	})
	n, good, firstBad := 0, 0, 0
	for lines.Scan() {
		n++
		// The format is ASCII, so without its zeros and byte-order mark UTF-16 is the same.
		line := slices.DeleteFunc(lines.Bytes(), func(c byte) bool { return c == 0 || c >= 0x80 })
		switch fields := bytes.Fields(line); {
		case len(fields) == 0 || fields[0][0] == '#':
		case len(k.secrets) >= maxSecrets:
			return fmt.Errorf("line %d: there are more than %d secrets", n, maxSecrets)
		case k.addLine(fields):
			good++
		default:
			if k.unread++; firstBad == 0 {
				firstBad = n
			}
		}
	}
	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return fmt.Errorf("not a TLS key log: line %d is longer than %d octets", n+1, maxLine)
	case err != nil:
		return err
	case limited.N == 0:
		return fmt.Errorf("it is longer than the limit of %d MiB", maxKeyLog>>20)
	case good == 0 && firstBad > 0:
		return fmt.Errorf("not a TLS key log: line %d is not a label, a client random and a secret in hex, as SSLKEYLOGFILE has; a private key cannot be used", firstBad)
	}
	return nil
}

// addLine reports whether a line is well formed. Its label may be of no use here.
func (k *KeyLog) addLine(fields [][]byte) bool {
	if len(fields) != 3 {
		return false
	}
	client, clientErr := hex.AppendDecode(nil, fields[1])
	secret, secretErr := hex.AppendDecode(nil, fields[2])
	kind := slices.Index(labels, string(bytes.ToUpper(fields[0])))
	switch {
	case clientErr != nil || secretErr != nil:
		return false
	case kind < 0:
		return true
	case len(client) != len(random{}), len(secret) != 48 && (len(secret) != 32 || label(kind) == masterSecret):
		return false
	}
	if k.secrets == nil {
		k.secrets = map[secretID]string{}
	}
	k.secrets[secretID{random(client), label(kind)}] = string(secret)
	return true
}
