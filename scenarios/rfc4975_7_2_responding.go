package scenarios

import (
	"context"
	"slices"

	"github.com/mcdspec/mcdspec/internal/wire/msrp"
	. "github.com/mcdspec/mcdspec/scenarios/internal/bed"
)

var _ = clause("RFC 4975 sections 7.1.2 to 7.2 and 10: responses and reports", func() {
	// These need nothing but responses, so plain MSRP can be tried too.
	responders := append(slices.Clone(receivers), BareEndpoint, BareRelay)

	responses := covers("rfc4975/7.2/respond").and("rfc4975/7.2/transaction", "rfc4975/7.2/paths", "rfc4975/9/syntax")
	at(responders, "responses", "answers each request", responses.about(Message), func(ctx context.Context) {
		call, m := carrying(ctx, OfSize(threeChunks))

		expect(call.Near.Write(msrp.EmptySend())).To(BeAnswered())
		expect(call.Near.Send(m)).To(BeAnswered())
	})

	for _, value := range []string{"no", "partial"} {
		at(responders, "failure-report."+value, "honours Failure-Report: "+value, exercises("rfc4975/7.1.4/failure-report-"+value), func(ctx context.Context) {
			call, m := bed.Call(ctx), Text("Road closed")
			send := call.Near.Frame(m)
			send.FailureReport = value

			call.Near.Write(send)

			if len(call.Beyond()) > 0 { // a server's response may wait for the next hop
				given(call).To(Deliver(m))
			}
			call.Near.Probe()
		})
	}

	// An error is where a role most easily forgets what the sender has asked for.
	at(receivers, "failure-report.no.refused", "keeps an error to itself under Failure-Report: no", exercises("rfc4975/7.1.4/failure-report-no"), func(ctx context.Context) {
		call := bed.Call(ctx)
		send := call.Near.Frame(Text("Road closed"))
		send.FailureReport, send.ByteRange = "no", "1-50/5"

		call.Near.Write(send)

		call.Near.Probe()
	})

	reported := covers("rfc4975/7.1.3/success-report").and("rfc4975/7.1.2/form", "rfc4975/7.1/non-send-body")
	at(responders, "success-report", "reports success when asked to", reported, func(ctx context.Context) {
		call, m := carrying(ctx, OfSize(threeChunks))
		chunks := msrp.Split(call.Near.Encode(m), 2048)
		for i := range chunks {
			chunks[i].SuccessReport = "yes"
		}

		expect(call.Near.Write(chunks...)).To(BeConfirmed())
	})

	for _, form := range []struct{ slug, successReport, failureReport string }{{"no-success-report", "", ""}, {"no-success-report.stated", "no", "yes"}} {
		at(receivers, form.slug, "reports no success unasked", exercises("rfc4975/7.1.3/unrequested"), func(ctx context.Context) {
			call := bed.Call(ctx)
			send := call.Near.Frame(Text("Road closed"))
			send.SuccessReport, send.FailureReport = form.successReport, form.failureReport

			given(call.Near.Write(send)).To(BeAccepted())
			call.Near.Probe()
			call.Near.HangUp()

			if call.Session() == nil { // whose connection may stay
				given(call.Near).To(BeClosed())
			}
		})
	}

	strayReport := func(call *Call) {
		call.Near.Write(msrp.NewReport(msrp.NewID(), msrp.Whole(10), 403))
		call.Near.Probe()
	}

	at(responders, "report-unanswered", "does not answer a REPORT", exercises("rfc4975/7.1.2/no-response"), func(ctx context.Context) {
		strayReport(bed.Call(ctx))
	})

	at(receivers, "report-unknown", "ignores a REPORT about an unknown message", covers("rfc4975/7.1.2/unknown-message"), func(ctx context.Context) {
		call := bed.Call(ctx)

		strayReport(call)

		expect(call.Near).To(StillBeUp())
	})

	at(responders, "bad-range", "refuses a Byte-Range that contradicts itself", covers("rfc4975/10.2/bad-request"), func(ctx context.Context) {
		call := bed.Call(ctx)
		send := call.Near.Frame(Text("Road closed"))
		send.ByteRange = "1-50/5"

		expect(call.Near.Write(send)).To(NotBeAccepted())
	})

	at(responders, "unknown-method", "refuses an unknown method", covers("rfc4975/10.9/unknown-method"), func(ctx context.Context) {
		request := msrp.EmptySend()
		request.Method = "FROBNICATE"

		expect(bed.Call(ctx).Near.Write(request)).To(BeRefusedWith(501))
	})
})
