"""The MCData client: its calls, and the short data within them (TS 24.582 clauses 6.1 and 8)."""

import asyncio
import base64
import itertools
import logging
from collections import deque
from uuid import UUID

import mcdata
import multipart
import negotiation
import sdp
from inbox import Inbox
from mcdata import PAYLOAD_TYPE, SIGNALLING_TYPE, Payload, Signalling
from msrp import Refusal
from multipart import Body
from protocol import Emit, Json, Settings, compose, event, present, to_base64
from session import Session, Transfer
from transport import Endpoint

MAX_CALLS = 256
MAX_UNPAIRED = 16
RELEASE_SECONDS = 32.0  # as long as SIP waits for the response to a BYE
REQUEST_TYPES = ("one-to-one-sds", "group-sds", "one-to-one-sds-session", "group-sds-session")

log = logging.getLogger(__name__)


class Communication:
    """A standalone SDS or an SDS session, with the call and the MSRP session that carry it."""

    def __init__(self, client: "Client", name: str, standalone: bool, user: str, group: str | None) -> None:
        self.name, self.standalone, self.group = name, standalone, group
        self._client, self._settings, self._emit = client, client.settings, client.emit
        self._user = user  # who is called, or who calls
        self._call = ""
        self._session: Session | None = None
        self._negotiation: asyncio.Task[None] | None = None
        self._held: list[Transfer] = []  # until the offer has its answer
        self._opened = self._ended = False
        self._signalling: deque[Signalling] = deque()  # bodies whose other half is still to come
        self._data: deque[list[Payload]] = deque()

    # The call

    def offer(self, cema: bool) -> None:
        direction = "sendonly" if self.standalone else "sendrecv"
        local = negotiation.describe(self._client.endpoint, self._settings.offer_tls, direction, "actpass", cema)
        self._session = self._new_session(local)
        self._enter(self._client.new_name("call"))
        kind = ("group-sds" if self.group else "one-to-one-sds") + ("" if self.standalone else "-session")
        target = {"group": self.group} if self.group else {"called_user": self._user}
        self._emit({"type": "offer", "call": self._call, "direction": "originating", "request_type": kind,
                    "calling_user": self._settings.identity, **target, "sdp": sdp.encode(local)})

    def on_answer(self, text: str) -> None:
        if not self._negotiation:
            self._negotiation = asyncio.create_task(self._conclude(text))

    async def _conclude(self, text: str) -> None:
        assert self._session
        try:
            remote = sdp.decode(text)
            self._session.start(remote, await negotiation.conclude(self._session.local, remote))
        except negotiation.CemaFallback:
            self._hang_up()
            self._negotiation = None
            self.offer(cema=False)
        except ValueError as error:
            self.release(f"unusable answer: {error}")
        else:
            self._open()

    def on_offer(self, call: str, text: str) -> None:
        self._enter(call)
        self._negotiation = asyncio.create_task(self._answer(text))

    async def _answer(self, text: str) -> None:
        try:
            remote = sdp.decode(text)
            local, address = await negotiation.answer(
                self._client.endpoint, remote, self._settings.prefer_active, self._settings.cema)
        except ValueError as error:
            self._emit({"type": "reject", "call": self._call, "status": 488, "reason": str(error)})
            self.end(str(error))
            return
        self._session = self._new_session(local)
        self._emit({"type": "answer", "call": self._call, "sdp": sdp.encode(local)})
        self._session.start(remote, address)
        self._open()

    def _new_session(self, local: sdp.Media) -> Session:
        return Session(self._client.endpoint, local, self._settings.tuning, self._on_message, self.release)

    def _enter(self, call: str) -> None:
        self._call = call
        self._client.calls[call] = self

    def _open(self) -> None:
        assert self._session
        self._opened = True
        self._emit(event("opened", communication=self.name))
        while self._held:
            self._session.send(self._held.pop(0))

    def release(self, reason: str) -> None:
        """End the communication from this side."""
        if not self._ended:
            self._ended = True
            if self._session:
                self._session.stop(reason)
            self._hang_up()
            self._finish(reason)

    def _hang_up(self) -> None:
        del self._client.calls[self._call]
        self._emit({"type": "release", "call": self._call})
        if self._session:
            self._client.close_when_released(self._call, self._session)

    def end(self, reason: str) -> None:
        """End a communication whose call is over already."""
        if not self._ended:
            self._ended = True
            del self._client.calls[self._call]
            if self._session:
                self._session.close()
            self._finish(reason)

    def _finish(self, reason: str) -> None:
        log.info("%r has ended: %r", self.name, reason)
        if self._negotiation:
            self._negotiation.cancel()
        if self._opened:
            self._emit(event("released", communication=self.name))
        elif self._session and not self._held:
            self._emit(event("failed", communication=self.name, reason=reason))
        while self._held:
            self._held.pop(0).on_failed(reason)

    # Short data

    def send(self, message: Signalling, payloads: list[Payload]) -> None:
        """Queue a message, or raise ValueError if it may not be sent."""
        self._settings.check(self.group, payloads)
        bodies = [Body(SIGNALLING_TYPE, mcdata.encode_signalling(message)),
                  Body(PAYLOAD_TYPE, mcdata.encode_data(payloads))]
        self._client.inbox.file(message)
        self._transfer(message, bodies if self._settings.split_bodies else [multipart.pack(bodies)])

    def _notify(self, notification: Signalling) -> None:
        body = mcdata.encode_signalling(notification)
        if not self.standalone and not self._ended:
            self._transfer(notification, [Body(SIGNALLING_TYPE, body)])
            return
        group = {"group": self.group} if self.group else {}
        self._emit({"type": "notification", "direction": "originating", "calling_user": self._settings.identity,
                    "called_user": self._user, **group, "body": to_base64(body)})

    def _transfer(self, message: Signalling, bodies: list[Body]) -> None:
        def on_sent() -> None:
            if not message.disposition:
                self._emit(event("sent", communication=self.name, message=present(message)))
            if self.standalone:
                self.release("the message was sent")

        def on_failed(reason: str) -> None:
            self._emit(event("failed", communication=self.name, message=present(message), reason=reason))
            if self.standalone:
                self.release(reason)

        transfer = Transfer(bodies, on_sent, on_failed)
        if self._opened and self._session:
            self._session.send(transfer)
        else:
            self._held.append(transfer)

    def _on_message(self, message: Body) -> None:
        try:
            bodies = multipart.unpack(message)
            signalling = [mcdata.decode_signalling(data) for kind, data in bodies if kind == SIGNALLING_TYPE]
            payloads = [mcdata.decode_data(data) for kind, data in bodies if kind == PAYLOAD_TYPE]
        except ValueError as error:
            raise Refusal(400, str(error)) from error
        if not signalling and not payloads:
            raise Refusal(415, "no MCData body")
        headings = [item for item in signalling if not item.disposition]
        if abs(len(self._signalling) + len(headings) - len(self._data) - len(payloads)) > MAX_UNPAIRED:
            raise Refusal(413, "too many bodies await their other half")
        for item in signalling:
            if item.disposition:
                self._client.inbox.notified(self._user, item)
        if len(headings) == len(payloads):  # what came together belongs together, whatever else is waiting
            pairs = list(zip(headings, payloads))
        else:
            self._signalling += headings
            self._data += payloads
            count = min(len(self._signalling), len(self._data))
            pairs = [(self._signalling.popleft(), self._data.popleft()) for _ in range(count)]
        for heading, content in pairs:
            self._client.inbox.deliver(self.name, heading.sender or self._user, heading, content, self._notify)


class Client:
    """One user's client, from `start` to `stop`."""

    def __init__(self, start: Json, emit: Emit) -> None:
        tls = start.get("tls") or {}
        self.settings = Settings(start)
        self.endpoint = Endpoint(start["address"], tls.get("certificate", ""), tls.get("key", ""))
        self.inbox = Inbox(self.settings, self.emit)
        self.calls: dict[str, Communication] = {}
        self._output = emit
        self._numbers = itertools.count(1)
        self._releasing: dict[str, tuple[Session, asyncio.TimerHandle]] = {}

    def emit(self, line: Json) -> None:
        if not self.endpoint.closed:
            self._output(line)

    def new_name(self, prefix: str) -> str:
        return f"{prefix}-{next(self._numbers)}"

    def stop(self) -> None:
        self.endpoint.close()
        self.inbox.clear()
        for communication in list(self.calls.values()):
            communication.end("stopped")
        for call in list(self._releasing):
            self._on_released(call)

    def close_when_released(self, call: str, session: Session) -> None:
        """Keep the connection until the peer knows of the release, so that it does not see a failure."""
        session.stop("the communication was released")
        self._releasing[call] = session, asyncio.get_running_loop().call_later(RELEASE_SECONDS, self._on_released, call)

    def _on_released(self, call: str) -> None:
        if call in self._releasing:
            session, timer = self._releasing.pop(call)
            timer.cancel()
            session.close()

    def handle(self, line: Json) -> None:
        call = line.get("call", "")
        communication = self.calls.get(call)
        match line.get("type"):
            case "action":
                self._on_action(line)
            case "offer" if not communication:
                self._on_offer(call, line)
            case "answer" if communication:
                communication.on_answer(line.get("sdp", ""))
            case "reject" if communication:
                communication.end(f"the offer was refused with {line.get('status')}")
            case "release":
                self.emit({"type": "released", "call": call})
                if communication:
                    communication.end("the peer released the communication")
            case "released":
                self._on_released(call)
            case "notification":
                notification = mcdata.decode_signalling(base64.b64decode(line.get("body", "")))
                if notification.disposition:
                    self.inbox.notified(line.get("calling_user", ""), notification)

    def _on_offer(self, call: str, line: Json) -> None:
        kind = line.get("request_type", "")
        if kind not in REQUEST_TYPES:
            self.emit({"type": "reject", "call": call, "status": 488, "reason": "the request is not for SDS"})
        elif len(self.calls) >= MAX_CALLS:
            self.emit({"type": "reject", "call": call, "status": 486, "reason": "too many calls"})
        else:
            communication = Communication(self, self.new_name("invited"), not kind.endswith("-session"),
                                          line.get("calling_user", ""), line.get("group") or None)
            communication.on_offer(call, line.get("sdp", ""))

    def _on_action(self, line: Json) -> None:
        action, name = line.get("action"), line.get("communication", "")
        if action not in ("send-standalone", "open-session", "send", "release", "read", "fill-storage"):
            self.emit({"type": "done", "unsupported": True})
            return
        self.emit({"type": "done"})
        communication = next((c for c in self.calls.values() if c.name == name), None)
        if action == "fill-storage":
            self.inbox.full = True
        elif action == "read":
            self.inbox.read(UUID(line["message"]["id"]))
        elif action == "release":
            if communication:
                communication.release("the user released the communication")
        else:
            self._originate(line, name, communication)

    def _originate(self, line: Json, name: str, communication: Communication | None) -> None:
        action, target = line["action"], line.get("target", "")
        group = target if target in self.settings.groups else None
        message, payloads = compose(line.get("message") or {}, self.settings.identity)
        try:
            if action == "open-session":
                self.settings.check(group, [])
                Communication(self, name, False, target, group).offer(self.settings.cema)
            elif action == "send-standalone":
                communication = Communication(self, name, True, target, group)
                communication.send(message, payloads)
                communication.offer(self.settings.cema)
            elif communication and not communication.standalone:
                communication.send(message, payloads)
            else:
                raise ValueError("there is no such session")
        except ValueError as error:
            about = {} if action == "open-session" else {"message": present(message)}
            self.emit(event("failed", communication=name, reason=str(error), **about))
