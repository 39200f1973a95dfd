package msrp

import (
	"fmt"
	"slices"
	"testing"
)

func TestOnlyAResponseWithoutABodyIsOfferedBeforeItIsParsed(t *testing.T) {
	const paths = "To-Path: msrp://a/1;tcp\r\nFrom-Path: msrp://b/2;tcp\r\n"
	stream := "MSRP tid1 200 OK\r\n" + paths + "-------tid1$\r\n" +
		"MSRP tid2 481\r\n" + paths + "-------tid2$\r\n" +
		"MSRP left 403 No\r\n" + paths + "-------left$\r\n" +
		"MSRP tid3 SEND\r\n" + paths + "-------tid3$\r\n" +
		"MSRP tid4 2000 OK\r\n" + paths + "-------tid4$\r\n" +
		"MSRP tid5 099 OK\r\n" + paths + "-------tid5$\r\n" +
		"MSRP tid6 200 OK\r\n" + paths + "Content-Type: a/b\r\n\r\nx\r\n-------tid6$\r\n"
	var got []string
	p := Parser{TakeResponse: func(tid []byte, code int) bool {
		got = append(got, fmt.Sprintf("offered %s %d", tid, code))
		return string(tid) != "left"
	}}
	p.Feed([]byte(stream), &Collector{MaxBody: 10, OnFrame: func(f *Frame) { got = append(got, "parsed "+f.TID) }, OnGarbage: func(err error) { t.Error(err) }})
	want := []string{"offered tid1 200", "offered tid2 481", "offered left 403", "parsed left", "parsed tid3", "parsed tid4", "parsed tid5", "parsed tid6"}
	if !slices.Equal(got, want) {
		t.Errorf("%q", got)
	}
}
