package scenarios

import (
	"context"

	"github.com/mcdspec/mcdspec/internal/wire/mcdata"
	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
	"github.com/mcdspec/mcdspec/sut"
)

// testFile is a file that is awkward in one way.
type testFile struct {
	name string
	make func() sut.SDS
}

var testFiles = []testFile{
	{"one-octet", func() sut.SDS { return OfSize(1) }},
	{"large", func() sut.SDS { return OfSize(200_000) }},
	{"end-lines", func() sut.SDS {
		return Text("\r\n-------a786hjs2$\r\nMSRP a786hjs2 200 OK\r\n\r\n-------\r\n-------a786hjs2#\r\n\x00\xff\r\n")
	}},
}

// emptyFile cannot be told from a keep-alive by every reading, so a role that takes it for one is not judged.
func emptyFile(arrived bool) {
	if !arrived {
		bed.SkipLegal("the role does not carry an empty file")
	}
}

func matches(actual any, m Matcher) bool {
	ok, _ := m.Match(actual)
	return ok
}

var _ = clause("7.1.1 and 7.1.2 Client sends a file", func() {
	position := OriginatingClient.ForFile()

	for kind, target := range []Option{OneToOne, InGroup} {
		scenario("file-permission."+targetKinds[kind], "sends no file for a user who may not transmit", position, covers("7.1.1/permission"), func(ctx context.Context) {
			expect(bed.Start(ctx, Forbidden, target).Invite()).To(InviteNobody())
		})
	}

	connection(position, "7.1.2.1")
	awaitsBinding(position, "7.1.2.1")
	transfers(position, "7.1.2.1")

	sends := covers("7.1.2.1/send", "7.1.2.1/body").and("7.1.2.1/to-path", "7.1.2.1/content-type")
	for i, file := range testFiles {
		scenario("send."+file.name, "sends the file as it is", position, sends.about(Message), func(ctx context.Context) {
			m := file.make()
			call := bed.Call(ctx, Sending(m), []Option{OneToOne, InGroup}[i%2])

			verify("7.1.2.1/send", func() { expect(call.Near).To(StartAMessage()) })
			verify("7.1.2.1/body", func() { expect(call.Near).To(Carry(m)) })
		})
	}

	scenario("send.full-chunks", "ends a file whose last chunk is as long as the others", position, covers("7.1.2.1/body"), func(ctx context.Context) {
		m := OfSize(1 << 17) // a multiple of each usual size of a chunk

		expect(bed.Call(ctx, Sending(m), InShortChunks).Near).To(Carry(m))
	})

	scenario("send.empty", "sends an empty file", position, covers("7.1.2.1/body"), func(ctx context.Context) {
		call := bed.Start(ctx, Sending(OfSize(0))).Invite()

		emptyFile(call.User.Next(sut.Sent, sut.Failed) != nil && call.Offered() && matches(call.Invited(), Carry(OfSize(0))))
	})
})

var _ = clause("7.1.3 Client receives a file", func() {
	position := TerminatingClient.ForFile()
	connection(position, "7.1.3.1")
	reassembly(position, "7.1.3.1/reassemble")

	for i, file := range testFiles {
		scenario("receive."+file.name, "hands over the file as it was sent", position, covers("7.1.3.2/decode").about(Message), func(ctx context.Context) {
			call, m := carrying(ctx, file.make(), []Option{OneToOne, InGroup}[i%2])

			call.Near.Send(m)

			expect(call).To(Deliver(m))
		})
	}

	scenario("receive.empty", "hands over an empty file", position, covers("7.1.3.2/decode"), func(ctx context.Context) {
		call, m := carrying(ctx, OfSize(0))

		call.Near.Send(m)
		call.Near.Probe()

		emptyFile(matches(call, Deliver(m)))
	})

	scenario("completed", "reports the download as completed once it has every chunk", position, covers("7.1.3.2/completed"), func(ctx context.Context) {
		call, m := carrying(ctx, askingForCompletion())
		chunks := msrp.Split(call.Near.Encode(m), 2048)

		given(call.Near.Write(chunks[:2]...)).To(BeAccepted())
		call.Near.Probe()
		expect(call.Notifications()).To(Be("notifications before the last chunk:", 0))

		given(call.Near.Write(chunks[2])).To(BeAccepted())
		call.Near.HangUp() // a client may report only then
		n := call.NextNotification()
		expect(n).To(Notify(mcdata.FileCompleted))
		expect(n.Message).To(Be("Message ID", m.ID))
	})

	scenario("completed.out-of-order", "does not take the last chunk for the end of a file that lacks another", position, covers("7.1.3.2/completed"), func(ctx context.Context) {
		call, m := carrying(ctx, askingForCompletion())
		chunks := msrp.Split(call.Near.Encode(m), 2048)

		given(call.Near.Write(chunks[0], chunks[2])).To(BeAccepted())
		call.Near.Probe()
		expect(call.Completions()).To(Be("notifications that the download is completed, before a chunk has come:", 0))

		given(call.Near.Write(chunks[1])).To(BeAccepted())
		call.Near.HangUp()
		expect(call.NextNotification()).To(Notify(mcdata.FileCompleted))
	})

	scenario("completed.aborted", "does not report the download of an aborted file as completed", position, covers("7.1.3.2/completed"), func(ctx context.Context) {
		call, m := carrying(ctx, askingForCompletion())
		chunks := msrp.Split(call.Near.Encode(m), 2048)[:2]
		chunks[1].Flag = msrp.FlagAbort

		call.Near.Write(chunks...).Status()
		call.Near.HangUp()

		expect(call.Completions()).To(Be("notifications that the download is completed:", 0))
	})
})

func askingForCompletion() sut.SDS {
	m := OfSize(threeChunks)
	m.Request = mcdata.RequestDelivery
	return m
}
