// Package script is the file format of a test that is data: a timeline of calls, messages, raw frames
// and expectations at one role. It also makes such timelines from a seed, and shortens one that fails.
package script

import (
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/mcdspec/mcdspec/internal/userfile"
)

// FormatVersion is the version of the file format.
const FormatVersion = 1

// Script is a test. The doc tags are the descriptions in the JSON Schema.
type Script struct {
	Version        int    `key:"version!" doc:"The version of this format."`
	Name           string `key:"name" doc:"What the reports call the script. By default the name of its file."`
	At             string `key:"at!" doc:"The leg position of the role under test." one-of:"client-orig client-term opf-client tpf-cf cf-orig"`
	Service        string `key:"service!" doc:"The kind of every call." one-of:"standalone session file pre-standalone pre-session ip mbms mbs off-network message"`
	Requirement    string `key:"requirement" doc:"The requirement that the script is about, which the reports cite."`
	SkipImpossible bool   `key:"skip-impossible" doc:"Leaves out a step that the provisioning or the state of its call rules out. Otherwise the script ends there."`
	Steps          []Step `key:"steps!" doc:"The timeline. Each step has one of these keys."`

	// Path is the file that the script was read from, if any.
	Path string
}

// Step has exactly one of its fields.
type Step struct {
	Call   *Call    `key:"call" doc:"Sets up a call."`
	Send   *Send    `key:"send" doc:"Sends a message or a file."`
	Refuse *Refusal `key:"refuse" doc:"Has a party answer the next message that reaches it with an error."`
	Stall  *Action  `key:"stall" doc:"Has a member of a group answer no more SENDs."`
	Resume *Action  `key:"resume" doc:"Has a member that stalled answer again."`
	Move   *Action  `key:"move" doc:"Has a party offer a new MSRP path in a re-INVITE."`
	Leave  *Action  `key:"leave" doc:"Has a party release its leg."`
	Raw    *Raw     `key:"raw" doc:"Sends an MSRP frame as it is written."`
	Expect *Expect  `key:"expect" doc:"Says what must come of the latest send or raw."`

	Packet *Packet    `key:"packet" doc:"Sends an IP packet through a tunnel."`
	Map    *Mapping   `key:"map" doc:"Sends a client a Map."`
	Unmap  *Mapping   `key:"unmap" doc:"Sends a client an Unmap."`
	Listen *Listening `key:"listen" doc:"Has a member report whether it listens to the group's subchannel."`
}

// Call sets up a call.
type Call struct {
	Name            string   `key:"name!" doc:"What later steps call it."`
	Group           bool     `key:"group" doc:"A call to the largest group, and not to one user."`
	Users           int      `key:"users" doc:"Which of the provisioned callers and callees that fit: 0 is the first choice, 1 the next."`
	Late            []string `key:"late" doc:"Members who answer their INVITE late."`
	Refusing        []string `key:"refusing" doc:"Members who refuse their INVITE."`
	BindWithContent bool     `key:"bind-with-content" doc:"The tester, as the caller, binds its connection with its first message and not with an empty SEND."`
	IPv6            bool     `key:"ipv6" doc:"The bearer's subchannels have IPv6 addresses."`
}

// Send sends a message. The fields from Chunks on are about the tester's framing, and do nothing for a client's user.
type Send struct {
	Call         string `key:"call!" doc:"The name of a call."`
	From         string `key:"from" doc:"The sender: caller, which is the default, or recipient1, recipient2 and so on."`
	Text         string `key:"text" form:"exact" doc:"A text payload."`
	Sizes        []int  `key:"sizes" doc:"A binary payload of each of these sizes, in octets. A file is their sum."`
	Fill         string `key:"fill" doc:"Sizes the message by the sender's limit." one-of:"to-limit over-limit"`
	Conversation int    `key:"conversation" doc:"Messages with the same number are in one conversation. 0 starts a new one."`
	Reply        bool   `key:"reply" doc:"It answers the latest message of its conversation."`
	Application  *int   `key:"application" doc:"The Application ID, from 0 to 255."`
	Disposition  string `key:"disposition" doc:"The notification that is asked for. The recipient reads the message and notifies." one-of:"delivery read delivery-and-read"`
	Count        int    `key:"count" doc:"Sends so many such messages, one after the other."`
	NoWait       bool   `key:"no-wait" doc:"Goes on to the next step while the message is under way."`

	Chunks      []int  `key:"chunks" doc:"The sizes of the chunks. The last size repeats. By default 2048."`
	BodySize    int    `key:"body-size" doc:"Changes the last payload so that the whole MSRP body has this size."`
	Range       string `key:"range" doc:"The form of Byte-Range: with * for the end and the total, or none for a message in one chunk." one-of:"open none"`
	Separate    bool   `key:"separate" doc:"The signalling and the data go in a SEND each."`
	Reports     string `key:"reports" doc:"Success-Report: yes, Failure-Report: no, or Failure-Report: partial." one-of:"success none partial"`
	ExtraFields bool   `key:"extra-fields" doc:"Each chunk has extension header fields, and states Success-Report and Failure-Report."`
	OddSyntax   bool   `key:"odd-syntax" doc:"The IDs are as long as they may be and have signs in them, and the multipart body has a quoted boundary and an epilogue."`
	KeepAlive   bool   `key:"keep-alive" doc:"An empty SEND goes before the last chunk."`
	Abort       bool   `key:"abort" doc:"The last chunk aborts the message."`
	MessageID   string `key:"message-id" doc:"The MSRP Message-ID. By default a new one."`
	Cuts        []int  `key:"cuts" doc:"Offsets in the frames at which TCP is cut, with a pause."`
	CutsFromEnd []int  `key:"cuts-from-end" doc:"The same, counted back from the end of the frames."`
	HoldLast    bool   `key:"hold-last" doc:"Holds the last chunk back until the next message has been sent."`
	Subchannel  int    `key:"subchannel" doc:"The subchannel of the bearer, from 1, on which it goes to a client. 0 is unicast."`
}

// Refusal plans an error response.
type Refusal struct {
	Call   string `key:"call!" doc:"The name of a call."`
	By     string `key:"by!" doc:"The party."`
	Status int    `key:"status!" doc:"The MSRP status, from 400 to 699."`
	Chunk  string `key:"chunk" doc:"The chunk that gets it. By default the first." one-of:"first middle last"`
}

// Action is a step that needs no more than a party.
type Action struct {
	Call string `key:"call!" doc:"The name of a call."`
	By   string `key:"by!" doc:"The party."`
}

// Raw sends a frame as it is.
type Raw struct {
	Call  string `key:"call!" doc:"The name of a call."`
	From  string `key:"from" doc:"The sender. By default the caller."`
	Frame string `key:"frame!" doc:"The frame. Lines get CRLF, and {tid}, {to-path} and {from-path} their values."`
}

// Expect is the script's own assertion.
type Expect struct {
	Response       int      `key:"response" doc:"The status: the first error of any chunk, or 200."`
	DeliveredTo    []string `key:"delivered-to" doc:"Parties who must get the message."`
	NotDeliveredTo []string `key:"not-delivered-to" doc:"Parties who must not. Each costs a whole wait."`
}

// Packet is an IP packet inside a tunnel.
type Packet struct {
	Call     string `key:"call!" doc:"The name of a call."`
	From     string `key:"from" doc:"The sender: caller, which is the default, or recipient1."`
	Size     int    `key:"size" doc:"Its whole size, up to 1448 octets. That fills a link of 1500 octets under IPv6."`
	Protocol int    `key:"protocol" doc:"Its IP protocol number. By default 17, UDP."`
	IPv6     bool   `key:"ipv6" doc:"It is IPv6, and not IPv4."`
	Count    int    `key:"count" doc:"Sends so many such packets, one after the other."`
}

// Mapping is a Map or an Unmap.
type Mapping struct {
	Call       string `key:"call!" doc:"The name of a call."`
	Subchannel int    `key:"subchannel" doc:"The subchannel, from 1 to 4. An Unmap without one names the group alone."`
	OtherGroup bool   `key:"other-group" doc:"It is about a group that the client is not in."`
}

// Listening is a member's report to its participating function.
type Listening struct {
	Call string `key:"call!" doc:"The name of a call."`
	By   string `key:"by!" doc:"The member: recipient1 or recipient2."`
	Stop bool   `key:"stop" doc:"The member no longer listens."`
}

// Caller names the party who starts a call. At a client that is its user or its peer, as the position says.
const Caller = "caller"

const recipientPrefix = "recipient"

// Recipient names the nth party who is called, from 1.
func Recipient(n int) string { return recipientPrefix + strconv.Itoa(n) }

// PartyName is the reverse of PartyNumber.
func PartyName(n int) string {
	if n == 0 {
		return Caller
	}
	return Recipient(n)
}

// PartyNumber returns 0 for the caller or for no name, and n for the nth recipient.
func PartyNumber(name string) (n int, valid bool) {
	name = strings.ToLower(name)
	if name == "" || name == Caller {
		return 0, true
	}
	digits, isRecipient := strings.CutPrefix(name, recipientPrefix)
	n, err := strconv.Atoi(digits)
	return n, isRecipient && err == nil && n > 0
}

// Octets returns about how much the script sends.
func (s *Script) Octets() (octets int) {
	const perMessage = 2048
	for _, step := range s.Steps {
		if m := step.Send; m != nil {
			octets += max(m.Count, 1) * (perMessage + len(m.Text) + sum(m.Sizes) + m.BodySize)
		}
		if p := step.Packet; p != nil {
			octets += max(p.Count, 1) * perMessage
		}
	}
	return octets
}

func sum(sizes []int) (total int) {
	for _, size := range sizes {
		total += size
	}
	return total
}

// keys returns those that a step has. A valid step has one.
func (s Step) keys() (given []string) {
	names, _ := userfile.Keys(reflect.TypeFor[Step]())
	for i, name := range names {
		if !reflect.ValueOf(s).Field(i).IsNil() {
			given = append(given, name)
		}
	}
	return given
}

// callOf returns the name of the call that a step is about, or "" for an expect.
func (s Step) callOf() string {
	if s.Call != nil {
		return s.Call.Name
	}
	for _, field := range reflect.ValueOf(s).Fields() {
		if !field.IsNil() && s.Expect == nil {
			return field.Elem().FieldByName("Call").String()
		}
	}
	return ""
}

// withSteps returns a copy of the script with other steps, less those whose call is not among them.
func (s *Script) withSteps(steps []Step) *Script {
	calls, shorter := map[string]bool{"": true}, *s
	shorter.Steps = slices.DeleteFunc(slices.Clone(steps), func(step Step) bool {
		calls[step.callOf()] = calls[step.callOf()] || step.Call != nil
		return !calls[step.callOf()]
	})
	return &shorter
}
