package mcdata

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/unicode"

	"github.com/mcdspec/mcdspec/internal/wire/multipart"
)

// Media types of the XML bodies.
const (
	TypeInfo          = "application/vnd.3gpp.mcdata-info+xml"
	TypeResourceLists = "application/resource-lists+xml"
)

// RequestType is the request-type element of mcdata-info.
type RequestType string

// The request types.
const (
	OneToOneSDS     RequestType = "one-to-one-sds"
	GroupSDS        RequestType = "group-sds"
	OneToOneSession RequestType = "one-to-one-sds-session"
	GroupSession    RequestType = "group-sds-session"
	OneToOneFile    RequestType = "one-to-one-fd"
	GroupFile       RequestType = "group-fd"
	IPConnectivity  RequestType = "one-to-one-ipconn"
)

// FileType returns the request type of a file distribution.
func FileType(group bool) RequestType {
	if group {
		return GroupFile
	}
	return OneToOneFile
}

// SDSType returns the request type of a short data communication.
func SDSType(session, group bool) RequestType {
	switch {
	case session && group:
		return GroupSession
	case session:
		return OneToOneSession
	case group:
		return GroupSDS
	}
	return OneToOneSDS
}

// IsGroup reports whether the communication has a group as its target.
func (t RequestType) IsGroup() bool { return strings.Contains(string(t), "group") }

// IsStandalone reports whether the communication is a standalone SDS.
func (t RequestType) IsStandalone() bool { return t == OneToOneSDS || t == GroupSDS }

// IsSession reports whether the communication is an SDS session.
func (t RequestType) IsSession() bool { return strings.HasSuffix(string(t), "sds-session") }

// IsSDS reports whether the communication carries short data.
func (t RequestType) IsSDS() bool { return t.IsStandalone() || t.IsSession() }

// IsFile reports whether the communication is a file distribution.
func (t RequestType) IsFile() bool { return strings.Contains(string(t), "-fd") }

// IsOneWay reports whether the communication carries one message or file, from the caller.
func (t RequestType) IsOneWay() bool { return t.IsStandalone() || t.IsFile() }

// State is the mcdata-communication-state of a communication in a pre-established session.
type State string

// The states. A participating function sends them, each in a re-INVITE.
const (
	EstablishRequest State = "establish-request"
	EstablishSuccess State = "establish-success"
	EstablishFail    State = "establish-fail"
	TerminateRequest State = "terminate-request"
	Terminated       State = "terminated"
)

// Info is what the XML bodies of a SIP request say about a communication.
type Info struct {
	Type RequestType
	// RequestURI is the group on the way to the controlling function, and the
	// invited user on the way from it.
	RequestURI   string
	CallingUser  string
	CallingGroup string
	ClientID     string
	// Recipient is the entry of the resource list: the target of a one-to-one request.
	Recipient   string
	AccessToken string
	// PreEstablished marks the INVITE that creates a pre-established session.
	PreEstablished bool
	State          State
}

// ParseInfo reads the XML parts of a SIP body, matching elements by local name.
func ParseInfo(parts []multipart.Part) (info Info, err error) {
	var preEstablished string
	var entries []string
	err = walkPart(parts, TypeInfo, func(path []string, _ string, text string) {
		if n := len(path); n == 4 && (path[3] == "mcdataURI" || path[3] == "mcdataString") {
			path = path[:3]
		}
		if to := info.member(path, &preEstablished); to != nil {
			*to = cmp.Or(strings.Clone(text), *to)
		}
	}, func() { info, preEstablished = Info{}, "" })
	if err == nil {
		err = walkPart(parts, TypeResourceLists, func(path []string, uri, text string) {
			if len(path) == 3 && path[1] == "list" && path[2] == "entry" && text == "" {
				entries = append(entries, uri)
			}
		}, func() { entries = nil })
	}
	if info.PreEstablished, _ = strconv.ParseBool(preEstablished); len(entries) == 1 {
		info.Recipient = entries[0]
	}
	return info, err
}

// member returns where the text of an element goes.
func (i *Info) member(path []string, preEstablished *string) *string {
	switch {
	case len(path) < 3 || path[1] != "mcdata-Params":
	case len(path) == 4 && path[2] == "anyExt" && path[3] == "pre-established-session-ind":
		return preEstablished
	case len(path) == 4 && path[2] == "anyExt" && path[3] == "mcdata-communication-state":
		return (*string)(&i.State)
	case len(path) > 3:
	case path[2] == "request-type":
		return (*string)(&i.Type)
	case path[2] == "mcdata-access-token":
		return &i.AccessToken
	case path[2] == "mcdata-request-uri":
		return &i.RequestURI
	case path[2] == "mcdata-calling-user-id":
		return &i.CallingUser
	case path[2] == "mcdata-calling-group-id":
		return &i.CallingGroup
	case path[2] == "mcdata-client-id":
		return &i.ClientID
	}
	return nil
}

// walkPart walks a body of a media type, if there is one. It calls forget if it has to begin again.
func walkPart(parts []multipart.Part, mediaType string, visit visitor, forget func()) error {
	body, found := multipart.Find(parts, mediaType)
	if body = InUTF8(body); !found || walkPlain(string(body), visit) {
		return nil
	}
	forget()
	if err := walk(body, visit); err != nil {
		return fmt.Errorf("%s: %w", mediaType, err)
	}
	return nil
}

// InUTF8 returns an XML document that may be in UTF-16, which has a byte order mark (XML 1.0 section 4.3.3).
func InUTF8(document []byte) []byte {
	if !bytes.HasPrefix(document, []byte{0xff, 0xfe}) && !bytes.HasPrefix(document, []byte{0xfe, 0xff}) {
		return document
	}
	text, _ := unicode.UTF16(unicode.BigEndian, unicode.ExpectBOM).NewDecoder().Bytes(document) // what is malformed is replaced
	if _, rest, declared := bytes.Cut(text, []byte("?>")); declared && bytes.HasPrefix(text, []byte("<?xml")) {
		return rest
	}
	return text
}

// Parts encodes mcdata-info, and a resource list if there is a recipient.
func (i Info) Parts() []multipart.Part {
	doc := declaration + `<mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>`
	doc += wrap("mcdata-access-token", "mcdataString", i.AccessToken)
	if i.Type != "" {
		doc += "<request-type>" + escape(string(i.Type)) + "</request-type>"
	}
	doc += wrap("mcdata-request-uri", "mcdataURI", i.RequestURI) +
		wrap("mcdata-calling-user-id", "mcdataURI", i.CallingUser) +
		wrap("mcdata-calling-group-id", "mcdataURI", i.CallingGroup) +
		wrap("mcdata-client-id", "mcdataString", i.ClientID)
	switch {
	case i.PreEstablished:
		doc += "<anyExt><pre-established-session-ind>true</pre-established-session-ind></anyExt>"
	case i.State != "":
		doc += "<anyExt><mcdata-communication-state>" + escape(string(i.State)) + "</mcdata-communication-state></anyExt>"
	}
	parts := []multipart.Part{{Type: TypeInfo, Body: []byte(doc + "</mcdata-Params></mcdatainfo>")}}
	if i.Recipient != "" {
		parts = append(parts, ResourceList(i.Recipient))
	}
	return parts
}

const declaration = `<?xml version="1.0" encoding="UTF-8"?>`

// ResourceList encodes a list with one entry.
func ResourceList(uri string) multipart.Part {
	list := declaration + `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="` + escape(uri) + `"/></list></resource-lists>`
	return multipart.Part{Type: TypeResourceLists, Disposition: "recipient-list", Body: []byte(list)}
}

func wrap(element, wrapper, value string) string {
	if value == "" {
		return ""
	}
	return "<" + element + ` type="Normal"><` + wrapper + ">" + escape(value) + "</" + wrapper + "></" + element + ">"
}

func escape(s string) string {
	mayNeedEscape := func(r rune) bool { return r < '(' || r == '<' || r == '>' || r > '~' }
	if !strings.ContainsFunc(s, mayNeedEscape) {
		return s
	}
	var b strings.Builder
	_ = xml.EscapeText(&b, []byte(s)) // a Builder cannot fail
	return b.String()
}
