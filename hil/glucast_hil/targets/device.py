"""The device that a replay plays: the protocol's own `DeviceLink`, with a tap on the line.

The link ignores any reply that it is not waiting for. The tap sees them all, and holds each against the requests that
were written intact. A reply to anything else shows that the daemon accepted a corrupt frame.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable

from glucast.events import Event
from glucast_bridge import Answer, DeviceLink, Info
from glucast_bridge.codes import ANSWER, INFO
from glucast_bridge.framing import CRC_BYTES, Deframer, encode_frame
from glucast_hil.targets.daemon_process import DaemonGone
from glucast_hil.targets.ports import DevicePort

_TIMEOUT_S = 120  # an emulated board on a busy machine can take a minute to start
_BYTE_S = 0.0005  # about a byte's time at 19200 baud

# Places in a packet, as PROTOCOL.md gives them. A request's key is its sequence number, replay id and CRC.
_TYPE = 1
_SEQUENCE_AND_REPLAY_ID = slice(2, 8)
_REPLAY_ID = slice(4, 8)
_REQUEST_CRC = slice(8, 12)  # in a reply


class Device:
    """Makes one exchange at a time: `prepare_request`, then any steps of a fault, then `finish_exchange`.

    Args:
        port: The device's end of the line.
        replay_id: Goes into every frame, and gives this replay a store of its own in the daemon.
        check_alive: Called before each resend. It raises `DaemonGone` if the daemon is known to have exited.
        on_corrupt: Called with a description whenever either end accepts a corrupt frame.

    Attributes:
        timeout_s: How long the daemon gets to answer a request.
        split_at: The offsets at which the pending request is cut, to be written in pieces.
        reads_slowly: Whether the pending request's reply is read a byte at a time.
    """

    def __init__(
        self, port: DevicePort, replay_id: int, check_alive: Callable[[], None], on_corrupt: Callable[[str], None]
    ) -> None:
        self.port = port
        self.timeout_s: float = _TIMEOUT_S
        # These two hold however often the request is sent, so that a resend cannot hide their effect.
        self.split_at: tuple[int, ...] = ()
        self.reads_slowly = False
        self._check_alive = check_alive
        self._on_corrupt = on_corrupt
        self._link = DeviceLink(replay_id)
        self._tap = Deframer()
        self._replay_id_bytes = replay_id.to_bytes(4, "little")
        self._pending_event: Event | None = None
        self._pending_key = b""
        self._unanswered_keys: deque[bytes] = deque()  # of each intact request that may yet get a reply

    @property
    def request(self) -> bytes:
        """The frame of the pending request."""
        return self._link.pending

    def prepare_request(self, event: Event | None) -> None:
        """Make the frame for an event, or with None for a query. Nothing is written yet."""
        self._pending_event = event
        self.split_at = ()
        self.reads_slowly = False
        # Resends are timed here, so the link's clock stands still.
        frame = self._link.query(now_s=0) if event is None else self._link.send(event, now_s=0)
        (packet,) = Deframer().feed(frame)
        self._pending_key = packet[_SEQUENCE_AND_REPLAY_ID] + packet[-CRC_BYTES:]

    def prepare_request_again(self) -> None:
        """Make a new frame, with the next sequence number, for the same event or query."""
        self.prepare_request(self._pending_event)

    def finish_exchange(self) -> Answer | Info:
        """Send the pending request until its reply comes, and return that reply.

        Raises:
            DaemonGone: If the daemon exits, stays silent, or replies with something outside the protocol.
        """
        replies = self._link.receive(self.fetch_reply())
        if not replies:
            raise DaemonGone("the daemon's reply is intact, but is no message of the protocol")
        assert isinstance(replies[0], (Answer, Info))
        return replies[0]

    def reboot(self) -> None:
        """Forget the sequence numbers and the pending request."""
        self._link = DeviceLink(self._link.replay_id)

    def write_request(self) -> bool:
        """Write the pending request once, intact. Return whether the line took all of it."""
        self._unanswered_keys.append(self._pending_key)
        request = self.request
        written = 0
        start = 0
        for stop in self.split_at:
            written += self.port.write(request[start:stop])
            time.sleep(_BYTE_S)
            start = stop
        written += self.port.write(request[start:])
        return written == len(request)

    def fetch_reply(self) -> bytes:
        """Send the pending request until its reply comes, and return that frame. The request stays pending."""
        deadline_s = time.monotonic() + self.timeout_s
        while time.monotonic() < deadline_s:
            self.write_request()
            resend_at_s = time.monotonic() + self.port.resend_s
            while (left_s := resend_at_s - time.monotonic()) > 0:
                if reply := self._audit_replies(self._read(left_s)):
                    return reply
            self._check_alive()
        raise DaemonGone(f"the daemon gave no answer for {self.timeout_s:g} seconds")

    def discard_replies(self, quiet_s: float = 0.0) -> None:
        """Read until the line has been quiet for so long. The replies are audited, and the link sees none."""
        deadline_s = time.monotonic() + self.timeout_s
        while (data := self.port.read(quiet_s)) and time.monotonic() < deadline_s:
            self._audit_replies(data)

    def receive_damaged_reply(self, data: bytes) -> None:
        """Give the link what is left of a reply, which it must not accept."""
        if self._link.receive(data):
            self._on_corrupt("the device took a damaged reply")
            self.prepare_request_again()

    def _read(self, timeout_s: float) -> bytes:
        if self.reads_slowly:
            time.sleep(_BYTE_S)
            return self.port.read(timeout_s, most_bytes=1)
        return self.port.read(timeout_s)

    def _audit_replies(self, data: bytes) -> bytes:
        """Match the replies in these bytes to requests. Return the frame that answers the pending one, if any."""
        pending_reply = b""
        for packet in self._tap.feed(data):
            if packet[_TYPE] not in (ANSWER, INFO) or packet[_REPLAY_ID] != self._replay_id_bytes:
                continue
            key = packet[_SEQUENCE_AND_REPLAY_ID] + packet[_REQUEST_CRC]
            if key not in self._unanswered_keys:
                self._on_corrupt("the daemon answered a frame that it never got intact")
                continue
            while self._unanswered_keys.popleft() != key:  # replies keep their order, so earlier requests were lost
                pass
            if key == self._pending_key:
                pending_reply = encode_frame(packet)
        return pending_reply
