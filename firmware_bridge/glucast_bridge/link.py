"""The two ends of the serial link: `DeviceLink` sends events, and `DaemonLink` answers them.

Theory of operation
-------------------

Neither class touches a port or reads a clock. The caller passes in the bytes that it has read, and writes the bytes
that it gets back:

    port.write(device.send(event, now_s))         # on the device
    port.write(daemon.receive(port.read()))       # in the daemon, where `take` saves the event and forecasts
    messages = device.receive(port.read())        # on the device: [Answer(Outcome.SAVED, forecast)]
    port.write(device.resend(now_s))              # on the device, regularly; mostly there is nothing to write

There are three exchanges. An event gets an `Answer`, which holds a forecast if the event was a reading. A query gets an
`Info`. A push, which is the forecast for a reading from another source, comes unasked and gets nothing.

A dose that is lost or counted twice makes insulin on board wrong, so each event must count exactly once, although the
line loses and repeats frames and either end may restart at any moment. Three rules see to that:

1. Stop and wait. A device has one request pending at a time, and repeats the same frame until the reply comes. So no
   event is lost, and only the latest one can arrive twice.
2. A repeat is known by its content. A rebooted device uses its sequence numbers again, so they cannot be trusted for
   this. `DaemonLink` answers a packet that equals the previous one from memory. Where that memory does not help, after
   a restart of either end, `take` must recognise the event as the last one that it saved (see `Ledger.after`).
3. A reply names its request by sequence number, replay id and CRC. So a late reply, even one from before a reboot,
   cannot acknowledge a different event.

There is no handshake and no session, and hence nothing to recover: an end that restarts just makes a new link.

A replay id other than `LIVE` marks recorded or made-up events. It is in every header, under the CRC, so no fault can
turn such an event into one of the real person's. PROTOCOL.md specifies the bytes.
"""

from __future__ import annotations

from struct import Struct
from typing import Callable, NamedTuple

from glucast.events import Event
from glucast.forecast import Forecast
from glucast_bridge.codes import ANSWER, EVENT, FROM_DAEMON, INFO, LIVE, PUSH, QUERY, VERSION, Outcome, outcome_of
from glucast_bridge.framing import CRC_BYTES, Deframer, append_crc, encode_frame
from glucast_bridge.ledger import Ledger
from glucast_bridge.records import Malformed, UnknownKind, pack_event, pack_forecast, unpack_event, unpack_forecast

_HEADER = Struct("<BBHI")  # version, message type, sequence number, replay id
_REPLY_HEADER = Struct("<BBHI4sB")  # the same, and then the request's CRC and the outcome
_INFO = Struct("<IIIH")  # the ledger's count and checksum, the model's identity, the horizon
_TYPE_OFFSET = 1
_OUTCOME_OFFSET = _REPLY_HEADER.size - 1
_SEQUENCE_NUMBERS = 2**16


class Answer(NamedTuple):
    """The daemon's reply to an event, or its rejection of any request.

    Attributes:
        outcome: What the daemon did with the request.
        forecast: The forecast or the refusal for a glucose reading, and None for any other request.
    """

    outcome: Outcome
    forecast: Forecast | None = None


class Info(NamedTuple):
    """The daemon's reply to a query.

    Attributes:
        ledger: The count and checksum of the events that are saved under the query's replay id.
        model: The identity of the daemon's bundle, as 8 hexadecimal digits.
        horizon_min: How many minutes ahead its forecasts reach.
    """

    ledger: Ledger
    model: str
    horizon_min: int


class DaemonLink:
    """The daemon's end of the link. It decodes requests, calls the daemon with each one, and encodes the replies.

    Args:
        take: Called as `take(event, replay_id)` for each event, and returns its `Answer`. It must have saved the event
            before it returns `Outcome.SAVED`, and must not save an event that equals the last one of its replay id.
        describe: Called as `describe(replay_id)` for each query. It returns the `Info`, or None to refuse a replay.

    Attributes:
        repeats: How many repeated events were answered from memory, without a call of `take`.
        rejections: How many intact requests could not be understood.
        last_rejection: Why the latest of those was rejected, in words for a log.
    """

    def __init__(self, take: Callable[[Event, int], Answer], describe: Callable[[int], Info | None]) -> None:
        self.repeats = 0
        self.rejections = 0
        self.last_rejection = ""
        self._take = take
        self._describe = describe
        self._deframer = Deframer()
        self._last_request = b""
        self._last_reply = b""
        self._pushes = 0

    @property
    def damaged(self) -> int:
        """How many damaged frames and runs of noise were dropped."""
        return self._deframer.damaged

    def receive(self, data: bytes) -> bytes:
        """Take bytes from the port, and answer each request that they complete.

        A damaged frame gets no reply, and a request that cannot be understood gets a rejection.

        Args:
            data: What the port gave, in a piece of any size. Part of a frame is kept until the rest comes.

        Returns:
            The frames to write to the port, which may be none.

        Raises:
            Exception: Only what `take` or `describe` raises. Bad bytes never cause an error.
        """
        replies = b""
        for packet in self._deframer.feed(data):
            message_type = packet[_TYPE_OFFSET]
            if message_type & FROM_DAEMON:  # the line echoes, and answering the echo would never end
                continue
            # A query is always answered afresh, as it changes nothing and its answer may have changed.
            if message_type == EVENT and packet == self._last_request:
                self.repeats += 1
            else:
                self._last_reply = self._reply_to(packet)
                self._last_request = packet
            replies += self._last_reply
        return replies

    def push(self, forecast: Forecast) -> bytes:
        """Encode a forecast that the device did not ask for. It is not acknowledged, as the next one replaces it.

        Args:
            forecast: The real person's forecast, for a reading that came from a source other than this link.

        Returns:
            The frame to write to the port.
        """
        header = _HEADER.pack(VERSION, PUSH, self._pushes % _SEQUENCE_NUMBERS, LIVE)
        self._pushes += 1
        return encode_frame(append_crc(header + pack_forecast(forecast)))

    def _reply_to(self, request: bytes) -> bytes:
        """Act on a request's packet, and give the frame of its reply."""
        version, request_type, sequence, replay_id = _HEADER.unpack_from(request)
        reply: Answer | Info
        if version != VERSION:
            reply = self._reject(Outcome.WRONG_VERSION, f"the device speaks version {version}")
        elif request_type == EVENT:
            reply = self._answer_event(request[_HEADER.size : -CRC_BYTES], replay_id)
        elif request_type == QUERY:
            reply = self._describe(replay_id) or Answer(Outcome.REPLAY_REFUSED)
        else:
            reply = self._reject(Outcome.UNKNOWN_MESSAGE, f"no request has the type {request_type}")
        return encode_frame(append_crc(_pack_reply(reply, sequence, replay_id, request[-CRC_BYTES:])))

    def _answer_event(self, record: bytes, replay_id: int) -> Answer:
        try:
            event = unpack_event(record)
        except UnknownKind as error:
            return self._reject(Outcome.UNKNOWN_KIND, str(error))
        except Malformed as error:
            return self._reject(Outcome.REJECTED, str(error))
        return self._take(event, replay_id)

    def _reject(self, outcome: Outcome, reason: str) -> Answer:
        self.rejections += 1
        self.last_rejection = reason
        return Answer(outcome)


class DeviceLink:
    """A device's end of the link. It holds one request at a time, so the caller queues any others.

    The C library in `device/` behaves in the same way. To simulate a reboot, make a new link.

    Args:
        replay_id: `LIVE` for the real person's events. Recorded or made-up events need another number below 2**32, and
            a new one for each run.
        timeout_s: How many seconds to wait for a reply before the request is due to be sent again.

    Attributes:
        pending: The frame that waits for its reply, or no bytes if the link is free. Writing it again is always safe.
        deadline_s: The time, by the caller's clock, from which `resend` gives the pending frame.
        resends: How many times `resend` has given a frame.
    """

    def __init__(self, replay_id: int = LIVE, timeout_s: float = 1.0) -> None:
        self.replay_id = replay_id
        self.timeout_s = timeout_s
        self.pending = b""
        self.deadline_s = 0.0
        self.resends = 0
        self._deframer = Deframer()
        self._sequence = _SEQUENCE_NUMBERS - 1  # of the latest request, so the first one gets 0
        self._request_crc = b""

    @property
    def damaged(self) -> int:
        """How many damaged frames, malformed messages and runs of noise were dropped."""
        return self._deframer.damaged

    def send(self, event: Event, now_s: float) -> bytes:
        """Start a request that reports an event. `receive` later gives its `Answer`.

        Args:
            event: What has happened. Send an instant's other events before its reading, so that the forecast sees them.
            now_s: The time in seconds, by any monotonic clock. Use the same clock in every call.

        Returns:
            The frame to write to the port.

        Raises:
            RuntimeError: If the previous request is still pending.
        """
        return self._start_request(EVENT, pack_event(event), now_s)

    def query(self, now_s: float) -> bytes:
        """Start a request for the daemon's ledger and model. Its reply is an `Info`, or an `Answer` that refuses.

        Args:
            now_s: The time in seconds, by the same clock as in `send`.

        Returns:
            The frame to write to the port.

        Raises:
            RuntimeError: If the previous request is still pending.
        """
        return self._start_request(QUERY, b"", now_s)

    def resend(self, now_s: float) -> bytes:
        """Repeat the pending request if its reply is overdue. Call this regularly; the link never gives up.

        Args:
            now_s: The time in seconds, by the same clock as in `send`.

        Returns:
            The frame to write to the port again, or no bytes if none is due.
        """
        if not self.pending or now_s < self.deadline_s:
            return b""
        self.resends += 1
        self.deadline_s = now_s + self.timeout_s
        return self.pending

    def receive(self, data: bytes) -> list[Answer | Info | Forecast]:
        """Take bytes from the port, and give the messages that they complete. No bytes can make this raise an error.

        Args:
            data: What the port gave, in a piece of any size. Part of a frame is kept until the rest comes.

        Returns:
            In the order of arrival, a `Forecast` for each push, and the pending request's `Answer` or `Info`, which
            frees the link for the next request. Repeated replies, echoes and other replay ids' messages are left out.
        """
        messages: list[Answer | Info | Forecast] = []
        for packet in self._deframer.feed(data):
            try:
                message = self._read_message(packet[:-CRC_BYTES])
            except Malformed:
                self._deframer.damaged += 1
                continue
            if message is not None:
                messages.append(message)
        return messages

    def _start_request(self, request_type: int, body: bytes, now_s: float) -> bytes:
        if self.pending:
            raise RuntimeError("the last request has no reply yet")
        self._sequence = (self._sequence + 1) % _SEQUENCE_NUMBERS
        packet = append_crc(_HEADER.pack(VERSION, request_type, self._sequence, self.replay_id) + body)
        self.pending = encode_frame(packet)
        self.deadline_s = now_s + self.timeout_s
        self._request_crc = packet[-CRC_BYTES:]
        return self.pending

    def _read_message(self, payload: bytes) -> Answer | Info | Forecast | None:
        """Decode a payload, or give None if it is not meant for this link now."""
        version, message_type, sequence, replay_id = _HEADER.unpack_from(payload)
        if replay_id != self.replay_id:
            return None
        if message_type == PUSH:
            return unpack_forecast(payload[_HEADER.size :]) if version == VERSION else None
        if message_type not in (ANSWER, INFO) or not self.pending:
            return None
        request_crc = payload[_HEADER.size : _HEADER.size + CRC_BYTES]
        if sequence != self._sequence or request_crc != self._request_crc:
            return None
        reply = _unpack_reply(payload) if version == VERSION else Answer(Outcome.WRONG_VERSION)
        self.pending = b""
        return reply


def _pack_reply(reply: Answer | Info, sequence: int, replay_id: int, request_crc: bytes) -> bytes:
    if isinstance(reply, Info):
        header = _REPLY_HEADER.pack(VERSION, INFO, sequence, replay_id, request_crc, Outcome.SAVED)
        return header + _INFO.pack(reply.ledger.count, reply.ledger.checksum, int(reply.model, 16), reply.horizon_min)
    header = _REPLY_HEADER.pack(VERSION, ANSWER, sequence, replay_id, request_crc, reply.outcome)
    return header + pack_forecast(reply.forecast) if reply.forecast else header


def _unpack_reply(payload: bytes) -> Answer | Info:
    is_info = payload[_TYPE_OFFSET] == INFO
    shortest = _REPLY_HEADER.size + _INFO.size if is_info else _REPLY_HEADER.size
    if len(payload) < shortest:
        raise Malformed("the reply is cut short")
    body = payload[_REPLY_HEADER.size :]
    if is_info:
        count, checksum, model, horizon_min = _INFO.unpack_from(body)
        return Info(Ledger(count, checksum), f"{model:08x}", horizon_min)
    forecast = unpack_forecast(body) if body else None
    return Answer(outcome_of(payload[_OUTCOME_OFFSET]), forecast)
