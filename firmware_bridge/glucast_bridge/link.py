"""Both ends of the link. A device has one request out at a time, and repeats it until the answer comes."""

from __future__ import annotations

from struct import Struct
from typing import Callable, NamedTuple

from glucast.events import Event
from glucast.forecast import Forecast
from glucast_bridge.codes import ANSWER, EVENT, FROM_DAEMON, INFO, LIVE, PUSH, QUERY, VERSION, Outcome, outcome_of
from glucast_bridge.framing import CRC_BYTES, Deframer, framed, sealed
from glucast_bridge.ledger import Ledger
from glucast_bridge.records import Malformed, UnknownKind, pack_event, pack_forecast, unpack_event, unpack_forecast

_HEADER = Struct("<BBHI")  # version, type, sequence number, replay id
_REPLY = Struct("<BBHI4sB")  # the header, the request's CRC, the outcome
_INFO = Struct("<IIIH")
_SEQUENCE_NUMBERS = 2**16


class Answer(NamedTuple):
    """The acknowledgement of an event, with the forecast if that was a reading; or the rejection of any request."""

    outcome: Outcome
    forecast: Forecast | None = None


class Info(NamedTuple):
    """The reply to a query."""

    ledger: Ledger  # of the events that are saved under the query's replay id
    model: str  # the bundle's identity: 8 hexadecimal digits
    horizon_min: int


class DaemonLink:
    """`take(event, replay_id)` saves an event and answers it. `describe(replay_id)` gives None to refuse a replay."""

    def __init__(self, take: Callable[[Event, int], Answer], describe: Callable[[int], Info | None]) -> None:
        self.repeats = 0  # requests that were answered from memory
        self.rejections = 0  # requests that could not be understood
        self.last_rejection = ""  # and why, for the log
        self._take, self._describe = take, describe
        self._deframer = Deframer()
        self._last_request = self._last_reply = b""
        self._pushes = 0

    @property
    def damaged(self) -> int:
        return self._deframer.damaged

    def receive(self, data: bytes) -> bytes:
        """Take what the port gave, and return what to write to it."""
        replies = b""
        for packet in self._deframer.feed(data):
            if packet[1] & FROM_DAEMON:  # an echo, which must not be answered
                continue
            # The whole packet is compared, as a rebooted device uses its sequence numbers again.
            if packet == self._last_request and packet[1] == EVENT:
                self.repeats += 1
            else:
                self._last_reply, self._last_request = self._reply(packet), packet
            replies += self._last_reply
        return replies

    def push(self, forecast: Forecast) -> bytes:
        """The frame for a live forecast whose reading came from another source. Nothing acknowledges it."""
        header = _HEADER.pack(VERSION, PUSH, self._pushes % _SEQUENCE_NUMBERS, LIVE)
        self._pushes += 1
        return framed(sealed(header + pack_forecast(forecast)))

    def _reply(self, request: bytes) -> bytes:
        version, asked, sequence, replay_id = _HEADER.unpack_from(request)
        if version != VERSION:
            reply: Answer | Info = self._reject(Outcome.WRONG_VERSION, f"the device speaks version {version}")
        elif asked == EVENT:
            reply = self._answer(request[_HEADER.size : -CRC_BYTES], replay_id)
        elif asked == QUERY:
            reply = self._describe(replay_id) or Answer(Outcome.REPLAY_REFUSED)
        else:
            reply = self._reject(Outcome.UNKNOWN_MESSAGE, f"no request has the type {asked}")
        if isinstance(reply, Answer):
            told, outcome, body = ANSWER, reply.outcome, pack_forecast(reply.forecast) if reply.forecast else b""
        else:
            told, outcome = INFO, Outcome.SAVED
            body = _INFO.pack(reply.ledger.count, reply.ledger.checksum, int(reply.model, 16), reply.horizon_min)
        return framed(sealed(_REPLY.pack(VERSION, told, sequence, replay_id, request[-CRC_BYTES:], outcome) + body))

    def _answer(self, record: bytes, replay_id: int) -> Answer:
        try:
            event = unpack_event(record)
        except Malformed as error:
            outcome = Outcome.UNKNOWN_KIND if isinstance(error, UnknownKind) else Outcome.REJECTED
            return self._reject(outcome, str(error))
        return self._take(event, replay_id)

    def _reject(self, outcome: Outcome, reason: str) -> Answer:
        self.rejections += 1
        self.last_rejection = reason
        return Answer(outcome)


class DeviceLink:
    """A device's end. `now_s` is any monotonic clock. To reboot, make a new one."""

    def __init__(self, replay_id: int = LIVE, timeout_s: float = 1.0) -> None:
        self.replay_id = replay_id
        self.timeout_s = timeout_s
        self.pending = b""  # the frame that waits for its reply; writing it again is always safe
        self.deadline_s = 0.0  # when `resend` next gives it
        self.resends = 0
        self._deframer = Deframer()
        self._sequence = _SEQUENCE_NUMBERS - 1
        self._request_crc = b""

    @property
    def damaged(self) -> int:
        return self._deframer.damaged

    def send(self, event: Event, now_s: float) -> bytes:
        """The frame to write. Its reply is an `Answer`."""
        return self._request(EVENT, pack_event(event), now_s)

    def query(self, now_s: float) -> bytes:
        """The frame to write. Its reply is an `Info`, or an `Answer` that says why there is none."""
        return self._request(QUERY, b"", now_s)

    def resend(self, now_s: float) -> bytes:
        """The pending frame if its reply is overdue, else nothing."""
        if not self.pending or now_s < self.deadline_s:
            return b""
        self.resends += 1
        self.deadline_s = now_s + self.timeout_s
        return self.pending

    def receive(self, data: bytes) -> list[Answer | Info | Forecast]:
        """The pending request's reply, once, and any pushed forecasts."""
        messages: list[Answer | Info | Forecast] = []
        for packet in self._deframer.feed(data):
            try:
                message = self._message(packet[:-CRC_BYTES])
            except Malformed:
                self._deframer.damaged += 1
                continue
            if message is not None:
                messages.append(message)
        return messages

    def _request(self, asked: int, body: bytes, now_s: float) -> bytes:
        if self.pending:
            raise RuntimeError("the last request has no reply yet")
        self._sequence = (self._sequence + 1) % _SEQUENCE_NUMBERS
        packet = sealed(_HEADER.pack(VERSION, asked, self._sequence, self.replay_id) + body)
        self.pending, self._request_crc, self.deadline_s = framed(packet), packet[-CRC_BYTES:], now_s + self.timeout_s
        return self.pending

    def _message(self, payload: bytes) -> Answer | Info | Forecast | None:
        version, told, sequence, replay_id = _HEADER.unpack_from(payload)
        if replay_id != self.replay_id:
            return None
        if told == PUSH:
            return unpack_forecast(payload[_HEADER.size :]) if version == VERSION else None
        # The CRC ties a reply to its request's content, so one from before a reboot acknowledges nothing else.
        request_crc = payload[_HEADER.size : _HEADER.size + CRC_BYTES]
        if (
            told not in (ANSWER, INFO)
            or not self.pending
            or (sequence, request_crc) != (self._sequence, self._request_crc)
        ):
            return None
        reply = _unpack_reply(payload) if version == VERSION else Answer(Outcome.WRONG_VERSION)
        self.pending = b""
        return reply


def _unpack_reply(payload: bytes) -> Answer | Info:
    is_info, body = payload[1] == INFO, payload[_REPLY.size :]
    if len(payload) < _REPLY.size + is_info * _INFO.size:
        raise Malformed("the reply is cut short")
    if is_info:
        count, checksum, model, horizon_min = _INFO.unpack_from(body)
        return Info(Ledger(count, checksum), f"{model:08x}", horizon_min)
    return Answer(outcome_of(payload[_REPLY.size - 1]), unpack_forecast(body) if body else None)
