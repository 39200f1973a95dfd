package mcdata

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mcdspec/mcdspec/internal/wire/multipart"
)

func TestInfoReadsAlikeHoweverItIsWritten(t *testing.T) {
	for doc, plain := range map[string]bool{
		`<a><mcdata-Params><mcdata-request-uri type="Normal"><mcdataURI>sip:a@x</mcdataURI></mcdata-request-uri></mcdata-Params></a>`: true,
		"<m:a xmlns:m=\"u\">\r\n<m:mcdata-Params><e/><m:mcdata-request-uri> sip:a@x </m:mcdata-request-uri></m:mcdata-Params></m:a>":  true,
		`<a b='c'><mcdata-Params><mcdata-request-uri>sip:<!-- é -->a&#64;<![CDATA[x]]></mcdata-request-uri></mcdata-Params></a>`:      false,
	} {
		info, err := ParseInfo([]multipart.Part{{Type: TypeInfo, Body: []byte(doc)}})
		if err != nil || info != (Info{RequestURI: "sip:a@x"}) || walkPlain(doc, func([]string, string, string) {}) != plain {
			t.Errorf("%s: %+v, %v", doc, info, err)
		}
	}
	if _, err := ParseInfo([]multipart.Part{{Type: TypeInfo, Body: []byte(strings.Repeat("<a>", 1000))}}); err == nil || !strings.Contains(err.Error(), "nested") {
		t.Error(err)
	}
}

func FuzzThePlainWalkAgreesWithTheFullOne(f *testing.F) {
	for _, part := range (Info{Type: GroupSDS, CallingUser: "sip:a@x", Recipient: "sip:b@x", State: Terminated}).Parts() {
		f.Add(string(part.Body))
	}
	f.Fuzz(func(t *testing.T, doc string) {
		var plain, full string
		into := func(log *string) visitor {
			return func(path []string, uri, text string) { *log += fmt.Sprintf("%q %q %q\n", path, uri, text) }
		}
		if walkPlain(doc, into(&plain)) {
			if err := walk([]byte(doc), into(&full)); err != nil || plain != full {
				t.Errorf("%v\n%s\n%s", err, plain, full)
			}
		}
	})
}
