"""The fuzz targets that take bytes from a line: both ends of the serial link, and a Dexcom receiver's replies."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from glucast.errors import GlucastError
from glucast.events import MINUTE, Event, Kind
from glucast.forecast import Forecast, Status
from glucast.forecaster import Forecaster
from glucast_bridge import Answer, DaemonLink, DeviceLink, Info, Ledger, Outcome, dexcom
from glucast_bridge.codes import INFO, VERSION
from glucast_bridge.dexcom.packets import CRC_BYTES as DEXCOM_CRC_BYTES
from glucast_bridge.dexcom.packets import with_crc
from glucast_bridge.dexcom.pages import GLUCOSE_PAGE, LAYOUTS, PAGE_BYTES, RecordLayout
from glucast_bridge.framing import CRC_BYTES, Deframer, append_crc, encode_frame
from glucast_bridge.records import pack_forecast, unpack_forecast
from glucast_hil.fuzz.fuzz_target import FuzzTarget
from glucast_hil.fuzz.mutations import ByteMutator
from glucast_hil.simulator.person import START
from glucast_hil.targets.firmware import CLink, Harness

_READING_INTERVAL_S = 5 * MINUTE
_READING = Event(START, Kind.GLUCOSE, 120)
_INFO = Info(Ledger(count=1, checksum=2), model="00000003", horizon_min=120)
_REFUSAL = Forecast(START, utc_offset_min=0, glucose=120, status=Status.WARMING_UP)
_SHORT_FORECAST = Forecast(START, utc_offset_min=60, glucose=120, status=Status.STALE_PUMP, iob=-0.5, values=(121, 122))
_LONGEST_FORECAST = Forecast(
    START,
    utc_offset_min=-300,
    glucose=120,
    status=Status.OK,
    iob=1,
    cob=2,
    values=(120,) * 48,
    p10=(110,) * 48,
    p90=(130,) * 48,
    low_probability=0.5,
    low_warning=True,
    low_probability_120=0.75,
    very_low_probability=0.25,
)
_BRIDGE_MODULES = ("glucast_bridge", "glucast.events")
_LARGEST_PIECE_BYTES = 50
_INFO_PAYLOAD_BYTES = 27

_PAGE_HEADER_BYTES = 28
_PAGE_NUMBER = slice(10, 14)
_FIRST_RECORD_TIME = slice(_PAGE_HEADER_BYTES, _PAGE_HEADER_BYTES + 4)
_RECORDS_PER_PAGE = 20

_RAW_SHARE = 0.25  # of the mutations, which leave the CRCs as they fall
_INSIDE_PAGE_SHARE = 0.8  # of those in a page, which also correct the CRC of its header or first record


@contextmanager
def requests_target(scratch: Path, samples: list[Path]) -> Iterator[FuzzTarget]:
    """Fuzz the daemon's decoder. It must raise nothing, and reply alike however the bytes are cut."""
    events = [_request(Event(START, kind, value=1, duration_min=30, known_at=START)) for kind in Kind]
    query = DeviceLink(replay_id=7).query(now_s=0)
    with_a_repeat = events[0] + events[0] + events[1]
    yield FuzzTarget([*events, query, with_a_repeat], _mutate_frames, _check_requests, _BRIDGE_MODULES)


@contextmanager
def events_target(scratch: Path, samples: list[Path]) -> Iterator[FuzzTarget]:
    """Fuzz the same decoder with the bundled model behind it. Every event that it lets through must be answered."""
    forecaster = Forecaster()
    forecaster.feed(Event(START, Kind.BASAL, 1))
    for steps_ago in range(12, 0, -1):
        forecaster.feed(Event(START - steps_ago * _READING_INTERVAL_S, Kind.GLUCOSE, 120 + steps_ago))
    warmed_up = forecaster.snapshot()

    def take(event: Event, replay_id: int) -> Answer:
        forecast = forecaster.feed(event)
        assert forecaster.error is None, f"the model failed: {forecaster.error}"
        if forecast:
            assert unpack_forecast(pack_forecast(forecast)).status is forecast.status, "it does not fit the wire"
        return Answer(Outcome.SAVED, forecast)

    def run(data: bytes) -> None:
        forecaster.restore(warmed_up)
        _receive_without_error(DaemonLink(take, lambda _: _INFO), data)

    readings = b"".join(_request(Event(START + step * _READING_INTERVAL_S, Kind.GLUCOSE, 120)) for step in range(3))
    seeds = [_request(Event(START, kind, value=2, duration_min=30)) + readings for kind in Kind]
    yield FuzzTarget(seeds, _mutate_frames, run, covered_modules=("glucast", "glucast_bridge"))


@contextmanager
def replies_target(scratch: Path, samples: list[Path]) -> Iterator[FuzzTarget]:
    """Fuzz the device's decoder. Python and C, under its sanitizers, must make the same of any bytes."""
    forecasts = (_REFUSAL, _SHORT_FORECAST, _LONGEST_FORECAST)
    request = _request(_READING)
    answers = [_stub_daemon(forecast).receive(request) for forecast in (None, *forecasts)]
    refusal = _stub_daemon(_REFUSAL).receive(request)
    pushes = [_stub_daemon().push(forecast) + refusal for forecast in forecasts]
    # No daemon replies to an event with an info, so this one is an answer with its type changed.
    [refusal_packet] = Deframer().feed(refusal)
    info = encode_frame(append_crc(bytes([VERSION, INFO]) + refusal_packet[2:_INFO_PAYLOAD_BYTES]))
    with closing(Harness(scratch)) as harness:
        yield FuzzTarget([*answers, *pushes, info], _mutate_frames, partial(_check_replies, harness), _BRIDGE_MODULES)


@contextmanager
def receiver_target(scratch: Path, samples: list[Path]) -> Iterator[FuzzTarget]:
    """Fuzz a Dexcom receiver's side of a poll. The poll must give readings, or the error that the daemon expects."""
    pages = [_read_page(path) for path in samples if path.suffix == ".data"]
    pages += [_make_up_page(layout) for layout in LAYOUTS.values()]
    seeds = []
    for page in pages:
        clock = page[_FIRST_RECORD_TIME]
        page_range = page[_PAGE_NUMBER] + page[_PAGE_NUMBER]
        seeds.append(_join_replies([clock, page_range, page]))
    yield FuzzTarget(seeds, _mutate_poll, _check_poll, _BRIDGE_MODULES)


def _check_requests(data: bytes) -> None:
    given_whole = _stub_daemon()
    replies_to_whole = _receive_without_error(given_whole, data)
    given_pieces = _stub_daemon()
    size = 1 + len(data) % _LARGEST_PIECE_BYTES
    replies_to_pieces = b"".join(given_pieces.receive(data[at : at + size]) for at in range(0, len(data), size))
    assert replies_to_pieces == replies_to_whole, "the cuts change the replies"
    assert given_pieces.damaged == given_whole.damaged, "the cuts change the count of damaged frames"


def _check_replies(harness: Harness, data: bytes) -> None:
    in_python = _describe_reception(DeviceLink(), data)
    in_c = _describe_reception(CLink(harness), data)
    assert in_python == in_c, f"Python and C disagree: Python has {in_python}, and C has {in_c}"


def _describe_reception(link: DeviceLink | CLink, data: bytes) -> str:
    """Give what a link makes of a reply to a reading. It is text, since NaN differs from NaN."""
    link.send(_READING, now_s=0)
    messages = link.receive(data)
    return repr((messages, link.damaged, bool(link.pending)))


def _check_poll(data: bytes) -> None:
    receiver = dexcom.Receiver(write=lambda request: None, read=io.BytesIO(data).read)
    try:
        receiver.poll(START)
    except GlucastError as error:
        assert isinstance(error, dexcom.ReceiverError), f"the daemon does not expect: {error}"
        raise


def _receive_without_error(link: DaemonLink, data: bytes) -> bytes:
    """Pass bytes to the daemon's link, for which even a `GlucastError` is a finding."""
    try:
        return link.receive(data)
    except GlucastError as error:
        raise AssertionError(f"bytes from a line would stop the daemon: {error}") from error


def _request(event: Event) -> bytes:
    return DeviceLink().send(event, now_s=0)


def _stub_daemon(forecast: Forecast | None = None) -> DaemonLink:
    """Give a link that answers every event with the same forecast."""
    return DaemonLink(take=lambda *_: Answer(Outcome.SAVED, forecast), describe=lambda _: _INFO)


def _read_page(path: Path) -> bytes:
    try:
        return bytes.fromhex(path.read_text())
    except ValueError:
        raise GlucastError(f"{path}: a receiver's page must be in hexadecimal") from None


def _make_up_page(layout: RecordLayout) -> bytes:
    """Give page 0, of revision 2, with rising glucose."""
    page = with_crc(struct.pack("<IIBBI12x", 0, _RECORDS_PER_PAGE, GLUCOSE_PAGE, 2, 0))
    for step in range(_RECORDS_PER_PAGE):
        times_and_glucose = struct.pack("<IIH", step * _READING_INTERVAL_S, 0, 100 + step)
        page += with_crc(times_and_glucose.ljust(layout.record_bytes - DEXCOM_CRC_BYTES, b"\4"))
    return page.ljust(PAGE_BYTES, b"\xff")


def _join_replies(payloads: list[bytes]) -> bytes:
    return b"".join(dexcom.packet(dexcom.ACK, payload) for payload in payloads)


def _mutate_frames(mutator: ByteMutator, data: bytes) -> bytes:
    """Mostly change one frame's payload, and then correct its CRC."""
    payloads = [packet[:-CRC_BYTES] for packet in Deframer().feed(data)]
    if not payloads or mutator.rng.random() < _RAW_SHARE:
        return mutator.mutate(data)
    position = mutator.rng.randrange(len(payloads))
    payloads[position] = mutator.mutate(payloads[position])
    return b"".join(encode_frame(append_crc(payload)) for payload in payloads)


def _mutate_poll(mutator: ByteMutator, data: bytes) -> bytes:
    """Mostly change the payload of the clock, the range or the page, and then correct its packet's CRC."""
    rng = mutator.rng
    if rng.random() < _RAW_SHARE:
        return mutator.mutate(data)
    port = io.BytesIO(data)
    try:
        payloads = [dexcom.read_packet(port.read)[1] for _ in ("clock", "range", "page")]
    except dexcom.ReceiverError:
        return mutator.mutate(data)
    [position] = rng.choices(range(len(payloads)), weights=(1, 1, 3))
    if len(payloads[position]) == PAGE_BYTES and rng.random() < _INSIDE_PAGE_SHARE:
        payloads[position] = _mutate_page(mutator, payloads[position])
    else:
        payloads[position] = mutator.mutate(payloads[position])
    return _join_replies(payloads)


def _mutate_page(mutator: ByteMutator, page: bytes) -> bytes:
    """Change a page's header, or its first record under some layout, and then correct that part's CRC."""
    header = range(_PAGE_HEADER_BYTES)
    first_records = [range(header.stop, header.stop + layout.record_bytes) for layout in LAYOUTS.values()]
    part = mutator.rng.choice([header, *first_records])
    body_bytes = len(part) - DEXCOM_CRC_BYTES
    body = mutator.mutate(page[part.start : part.stop]).ljust(body_bytes)[:body_bytes]
    return page[: part.start] + with_crc(body) + page[part.stop :]
