package judge

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/multipart"
	"github.com/mcdspec/mcdspec/internal/wire/protect"
	"github.com/mcdspec/mcdspec/internal/wire/sdp"
)

// learnKeys takes the MIKEY messages of a SIP request: its bodies, and those in its SDP.
func (j *Judge) learnKeys(parts []multipart.Part) {
	if j.Security.KMS == nil {
		return
	}
	learn := func(message []byte, err error) {
		if err == nil {
			err = j.keyring.Learn(message)
		}
		if err != nil && len(j.Noted) < maxNodes {
			j.Noted["MIKEY messages gave no key: "+err.Error()]++
		}
	}
	for _, part := range parts {
		switch part.Type {
		case protect.TypeMIKEY:
			learn(protect.MIKEYBody(part.Body), nil)
		case sdp.Type:
			for line := range strings.Lines(string(part.Body)) {
				if fields := strings.Fields(line); len(fields) == 2 && strings.EqualFold(fields[0], "a=key-mgmt:mikey") {
					learn(base64.StdEncoding.DecodeString(fields[1]))
				}
			}
		}
	}
}

// inClear returns a message as it is, or decrypted. The error says why it stays protected.
// What the plaintext holds is known from one implementation, so one that is not a sound
// message is not judged.
func (j *Judge) inClear(kind mcdata.MessageType, b []byte) ([]byte, error) {
	b, _ = protect.Unsign(b)
	if _, secured := mcdata.Classify(b); !secured {
		if kind != mcdata.DataPayload || !hasProtectedPayload(b) {
			return b, nil
		}
	}
	plain, err := j.keyring.Open(b)
	if err == nil && (!parses(kind, plain) || kind == mcdata.DataPayload && hasProtectedPayload(plain)) {
		err = errors.New("what it decrypts to is not in a form that is known")
	}
	if err != nil {
		return nil, fmt.Errorf("the body is protected, and %w", err)
	}
	return plain, nil
}

func hasProtectedPayload(b []byte) bool {
	if len(b) > 2 && b[2] == 0x7a { // which may have no length
		return true
	}
	if len(b) > 4 && b[2] == 0x78 && int(binary.BigEndian.Uint16(b[3:])) == len(b)-5 { // one payload in clear, as is usual
		return false
	}
	d, _, _ := mcdata.ParseData(b)
	return d.Protected
}
