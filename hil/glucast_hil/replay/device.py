"""The device that a replay plays: the protocol's own `DeviceLink`, with a tap on the line."""

from __future__ import annotations

import time
from collections import deque
from typing import Callable

from glucast.events import Event
from glucast_bridge import Answer, DeviceLink, Info
from glucast_bridge.codes import ANSWER, INFO
from glucast_bridge.framing import CRC_BYTES, Deframer, framed
from glucast_hil.targets.daemon_process import DaemonGone
from glucast_hil.targets.ports import Port

PATIENCE_S = 120  # an emulated board on a busy machine can take a minute to start
_PAUSE_S = 0.0005  # about a byte's time at 19200 baud

# Places in a packet, as PROTOCOL.md gives them.
_TYPE, _SEQUENCE_AND_REPLAY, _REPLAY, _REQUEST_CRC = 1, slice(2, 8), slice(4, 8), slice(8, 12)


class Device:
    """A request goes `ask`, then any of the steps that faults are made of, then `finish`."""

    def __init__(
        self, port: Port, replay_id: int, check_alive: Callable[[], None], on_corrupt: Callable[[str], None]
    ) -> None:
        self.port = port
        self.patience_s: float = PATIENCE_S
        # These two hold for one request, however often it is sent, so that a resend cannot hide their effect.
        self.cuts: tuple[int, ...] = ()  # where it is written in pieces
        self.reads_slowly = False
        self._check_alive, self._on_corrupt = check_alive, on_corrupt
        self._link, self._tap = DeviceLink(replay_id), Deframer()
        self._replay = replay_id.to_bytes(4, "little")
        self._event: Event | None = None
        self._name = b""  # of the pending request, as its reply gives it
        self._owed: deque[bytes] = deque()  # a name for each intact request that may yet get a reply

    @property
    def request(self) -> bytes:
        return self._link.pending

    def ask(self, event: Event | None) -> None:
        """Make the frame for an event, or with None for a query. Nothing is written yet."""
        self._event, self.cuts, self.reads_slowly = event, (), False
        (packet,) = Deframer().feed(self._link.query(0) if event is None else self._link.send(event, 0))
        self._name = packet[_SEQUENCE_AND_REPLAY] + packet[-CRC_BYTES:]

    def finish(self) -> Answer | Info:
        replies = self._link.receive(self.fetch_reply())
        if not replies:
            raise DaemonGone("the daemon's reply is intact, but is no message of the protocol")
        assert isinstance(replies[0], (Answer, Info))
        return replies[0]

    def reboot(self) -> None:
        """Forget the sequence numbers and the pending request."""
        self._link = DeviceLink(self._link.replay_id)

    def ask_again(self) -> None:
        self.ask(self._event)

    def deliver(self) -> bool:
        """Write the request intact. False if the line did not take all of it."""
        self._owed.append(self._name)
        request, written = self.request, 0
        for start, stop in zip((0, *self.cuts), (*self.cuts, len(request))):
            if start:
                time.sleep(_PAUSE_S)
            written += self.port.write(request[start:stop])
        return written == len(request)

    def fetch_reply(self) -> bytes:
        """Deliver the request until its reply comes, and give that frame without passing it to the link."""
        deadline_s = time.monotonic() + self.patience_s
        while time.monotonic() < deadline_s:
            self.deliver()
            resend_at_s = time.monotonic() + self.port.resend_s
            while (left_s := resend_at_s - time.monotonic()) > 0:
                if self.reads_slowly:
                    time.sleep(_PAUSE_S)
                if reply := self.hear(self.port.read(left_s, 1) if self.reads_slowly else self.port.read(left_s)):
                    return reply
            self._check_alive()
        raise DaemonGone(f"the daemon gave no answer for {self.patience_s:g} seconds")

    def hear(self, data: bytes) -> bytes:
        """Hold the replies in these bytes against the requests, and give the pending one's frame if it is there."""
        wanted = b""
        for packet in self._tap.feed(data):
            if packet[_TYPE] not in (ANSWER, INFO) or packet[_REPLAY] != self._replay:
                continue
            name = packet[_SEQUENCE_AND_REPLAY] + packet[_REQUEST_CRC]
            if name not in self._owed:
                self._on_corrupt("the daemon answered a frame that it never got intact")
                continue
            while self._owed.popleft() != name:  # replies keep their order, so earlier requests were lost
                pass
            if name == self._name:
                wanted = framed(packet)
        return wanted

    def discard_replies(self, quiet_s: float = 0.0) -> None:
        deadline_s = time.monotonic() + self.patience_s
        while (data := self.port.read(quiet_s)) and time.monotonic() < deadline_s:
            self.hear(data)

    def hear_damaged(self, data: bytes) -> None:
        """Give the link what is left of a reply, which it must not take."""
        if self._link.receive(data):
            self._on_corrupt("the device took a damaged reply")
            self.ask_again()
