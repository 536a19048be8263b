"""Targets that take bytes from a line."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from random import Random

from glucast.errors import GlucastError
from glucast.events import Event, Kind
from glucast.forecast import Forecast, Status
from glucast.forecaster import Forecaster
from glucast_bridge import Answer, DaemonLink, DeviceLink, Info, Ledger, Outcome, dexcom
from glucast_bridge.dexcom.packets import with_crc
from glucast_bridge.dexcom.pages import GLUCOSE_PAGE, LAYOUTS, PAGE_BYTES
from glucast_bridge.framing import CRC_BYTES, Deframer, append_crc, framed
from glucast_bridge.records import pack_forecast, unpack_forecast
from glucast_hil.fuzz.engine import FuzzTarget
from glucast_hil.fuzz.mutations import mutate_bytes
from glucast_hil.simulator.person import START
from glucast_hil.targets.firmware import CLink, Harness

_READING = Event(START, Kind.GLUCOSE, 120)
_INFO = Info(Ledger(1, 2), "00000003", 120)
_FORECASTS = (
    Forecast(START, 0, 120, Status.WARMING_UP),
    Forecast(START, 60, 120, Status.STALE_PUMP, -0.5, None, (121, 122)),
    Forecast(START, -300, 120, Status.OK, 1, 2, (120,) * 48, (110,) * 48, (130,) * 48, 0.5, True),
)


@contextmanager
def requests(scratch: Path, samples: list[Path]) -> Iterator[FuzzTarget]:
    """The daemon's decoder: it raises nothing, and its replies do not depend on how the bytes are cut."""

    def run(data: bytes) -> list[object]:
        whole, cut = _daemon(), _daemon()
        size = 1 + len(data) % 50
        replies = b"".join(cut.receive(data[at : at + size]) for at in range(0, len(data), size))
        assert (replies, cut.damaged) == (_unrefused(whole, data), whole.damaged), "the cuts change the result"
        return [bool(replies), bool(whole.damaged), whole.last_rejection]

    seeds = [DeviceLink().send(Event(START, kind, 1, 30, known_at=START), 0) for kind in Kind]
    yield FuzzTarget([*seeds, DeviceLink(7).query(0), seeds[0] * 2 + seeds[1]], _mutate_frames, run)


@contextmanager
def events(scratch: Path, samples: list[Path]) -> Iterator[FuzzTarget]:
    """The same decoder, with the bundled model behind it: any event that it lets through can be answered."""
    forecaster, earlier = Forecaster(), [Event(START, Kind.BASAL, 1)]
    earlier += [Event(START - 300 * step, Kind.GLUCOSE, 120 + step) for step in range(12, 0, -1)]
    list(forecaster.run(earlier))
    snapshot = forecaster.snapshot()

    def run(data: bytes) -> list[object]:
        statuses = set()

        def take(event: Event, replay_id: int) -> Answer:
            forecast = forecaster.feed(event)
            assert forecaster.error is None, f"the model failed: {forecaster.error}"
            if forecast:
                statuses.add(forecast.status.value)
                assert unpack_forecast(pack_forecast(forecast)).status is forecast.status, "it does not fit the wire"
            return Answer(Outcome.SAVED, forecast)

        forecaster.restore(snapshot)
        _unrefused(DaemonLink(take, lambda _: _INFO), data)
        return [*sorted(statuses)]

    readings = b"".join(DeviceLink().send(Event(START + 300 * step, Kind.GLUCOSE, 120), 0) for step in range(3))
    yield FuzzTarget([DeviceLink().send(Event(START, kind, 2, 30), 0) + readings for kind in Kind], _mutate_frames, run)


@contextmanager
def replies(scratch: Path, samples: list[Path]) -> Iterator[FuzzTarget]:
    """The device's decoder: Python and C, under its sanitizers, make the same of any bytes."""

    def run(data: bytes) -> list[object]:
        views = []
        for link in (DeviceLink(), CLink(harness)):
            link.send(_READING, 0)
            messages = link.receive(data)
            views.append(repr((messages, link.damaged, bool(link.pending))))  # as text, since NaN differs from NaN
        assert views[0] == views[1], f"Python has {views[0]}, and C has {views[1]}"
        return [*(type(message).__name__ for message in messages[:3]), bool(link.damaged), bool(link.pending)]

    request = DeviceLink().send(_READING, 0)
    seeds = [_daemon(forecast).receive(request) for forecast in (None, *_FORECASTS)]
    seeds += [_daemon().push(forecast) + seeds[1] for forecast in _FORECASTS]
    seeds.append(framed(append_crc(b"\x01\x82" + Deframer().feed(seeds[1])[0][2:27])))  # an info, for the same request
    with closing(Harness(scratch)) as harness:
        yield FuzzTarget(seeds, _mutate_frames, run)


@contextmanager
def receiver(scratch: Path, samples: list[Path]) -> Iterator[FuzzTarget]:
    """A Dexcom receiver's side of a poll: its clock, its range of pages, and pages."""

    def run(data: bytes) -> list[object]:
        polled = dexcom.Receiver(len, io.BytesIO(data).read)
        try:
            return [bool(polled.poll(START)), bool(polled.damaged)]
        except GlucastError as error:
            assert isinstance(error, dexcom.ReceiverError), f"the daemon does not expect: {error}"
            raise

    pages = [_page_in(path) for path in samples if path.suffix == ".data"]
    for size, _ in LAYOUTS.values():
        records = [with_crc(struct.pack("<IIH", 300 * n, 0, 100 + n).ljust(size - 2, b"\4")) for n in range(20)]
        header = with_crc(struct.pack("<IIBBI12x", 0, len(records), GLUCOSE_PAGE, 2, 0))
        pages.append(b"".join([header, *records]).ljust(PAGE_BYTES, b"\xff"))
    # The clock reads as the page's first record does, and the range is the page's number twice.
    polls = [(page[28:32], page[10:14] * 2, page) for page in pages]
    yield FuzzTarget([b"".join(dexcom.packet(dexcom.ACK, part) for part in poll) for poll in polls], _mutate_poll, run)


def _page_in(path: Path) -> bytes:
    try:
        return bytes.fromhex(path.read_text())
    except ValueError:
        raise GlucastError(f"{path}: a receiver's page must be in hexadecimal") from None


def _unrefused(link: DaemonLink, data: bytes) -> bytes:
    try:
        return link.receive(data)
    except GlucastError as error:
        raise AssertionError(f"bytes from a line would stop the daemon: {error}") from error


def _daemon(forecast: Forecast | None = None) -> DaemonLink:
    return DaemonLink(lambda *_: Answer(Outcome.SAVED, forecast), lambda _: _INFO)


def _mutate_frames(chance: Random, data: bytes) -> bytes:
    """Mostly inside a packet, whose CRC is then made true again."""
    payloads = [packet[:-CRC_BYTES] for packet in Deframer().feed(data)]
    if not payloads or chance.random() < 0.25:
        return mutate_bytes(chance, data)
    at = chance.randrange(len(payloads))
    payloads[at] = mutate_bytes(chance, payloads[at])
    return b"".join(framed(append_crc(payload)) for payload in payloads)


def _mutate_poll(chance: Random, data: bytes) -> bytes:
    """Mostly inside a packet, and often inside a page's header or first record, with their CRCs made true again."""
    if chance.random() < 0.2:
        return mutate_bytes(chance, data)
    port = io.BytesIO(data)
    try:
        payloads = [dexcom.read_packet(port.read)[1] for _ in range(3)]
    except dexcom.ReceiverError:
        return data
    at = chance.choice((0, 1, 2, 2, 2))
    payload = payloads[at]
    start, end = chance.choice([(0, 28), *((28, 28 + size) for size, _ in LAYOUTS.values())])
    if len(payload) == PAGE_BYTES and chance.random() < 0.8:
        inside = mutate_bytes(chance, payload[start:end]).ljust(end - start)[: end - start - 2]
        payloads[at] = payload[:start] + with_crc(inside) + payload[end:]
    else:
        payloads[at] = mutate_bytes(chance, payload)
    return b"".join(dexcom.packet(dexcom.ACK, payload) for payload in payloads)
