"""The link's rules. Those for a device hold in Python and in C."""

import random
from dataclasses import replace
from functools import reduce

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from builders import START, event, readings
from glucast import Event, Forecast, Kind, Status
from glucast_bridge import Answer, DaemonLink, DeviceLink, Info, Ledger, Outcome
from glucast_bridge.framing import LONGEST_PACKET, Deframer, append_crc, encode_frame

READING = event(0, "glucose", 120)
BOLUS = event(0, "bolus", 2)
FORECAST = Forecast(START, 0, 120, Status.OK, 1.5, 20, (121, 122), (110, 105), (130, 140), 0.25, False)
LONGEST = replace(FORECAST, values=(401,) * 48, p10=(39,) * 48, p90=(401,) * 48, low_probability_120=1)
# Offsets in the payload of an answer.
OUTCOME_AT = 12
STATUS_AT = 13
FLAGS_AT = 14
STEPS_AT = 39


class Daemon:
    """Keeps its events and its ledger across restarts, as the real one does."""

    def __init__(self, forecast=FORECAST):
        self.forecast = forecast
        self.events = []
        self.ledger = Ledger()
        self.calls = 0
        self.restart()

    def restart(self):
        self.link = DaemonLink(self.take, lambda _: Info(self.ledger, "00c0ffee", 120))
        self.receive = self.link.receive

    def take(self, event, replay_id):
        self.calls += 1
        if self.ledger.after(event) != self.ledger:
            self.events.append(event)
            self.ledger = self.ledger.after(event)
        return Answer(Outcome.SAVED, self.forecast)


def edited(frame, changes=(), end=None, more=b""):
    """The frame as a newer or a faulty peer might send it, with a true CRC."""
    payload = bytearray(Deframer().feed(frame)[0][:-4])
    for at, byte in changes:
        payload[at] = byte
    return encode_frame(append_crc(bytes(payload[:end]) + more))


def scaled(least, most, scale):
    return st.integers(least, most).map(lambda number: number / scale)


times = st.integers(-2208988800, 32503679999)
offsets = st.integers(-1080, 1080)
amounts = st.floats(0, 1e6)
events = st.builds(Event, times, st.sampled_from(Kind), amounts, amounts, offsets, st.none() | times, st.booleans())


@st.composite
def forecasts(draw):
    reading = draw(events)
    status = draw(st.sampled_from(Status))
    steps = 0 if status.is_refusal else draw(st.integers(1, 48))
    curve = st.tuples(*[scaled(0, 65535, 100)] * steps)
    has_band = draw(st.booleans())
    return Forecast(
        time=reading.time,
        utc_offset_min=reading.utc_offset_min,
        glucose=reading.value,
        status=status,
        iob=draw(st.none() | scaled(-(10**6), 10**6, 1000)),
        cob=draw(st.none() | scaled(0, 10**6, 10)),
        values=draw(curve),
        p10=draw(curve) if has_band else (),
        p90=draw(curve) if has_band else (),
        low_probability=draw(st.none() | scaled(0, 10000, 10000)),
        low_warning=draw(st.none() | st.booleans()),
        low_probability_120=draw(st.none() | scaled(0, 10000, 10000)),
        very_low_probability=draw(st.none() | scaled(0, 10000, 10000)),
    )


@given(sent=events, forecast=forecasts(), replay_id=st.integers(0, 2**32 - 1))
@example(sent=READING, forecast=LONGEST, replay_id=0)
def test_events_and_forecasts_arrive_exactly(new_device, sent, forecast, replay_id):
    device = new_device(replay_id)
    daemon = Daemon(forecast)
    request = device.send(sent, 0)
    assert request == DeviceLink(replay_id).send(sent, 0)
    assert device.receive(daemon.receive(request)) == [Answer(Outcome.SAVED, forecast)]
    assert daemon.events == [sent]


def test_every_kind_and_status_crosses_the_wire(new_device):
    device = new_device()
    daemon = Daemon()
    for kind in Kind:
        device.receive(daemon.receive(device.send(event(0, kind, 1), 0)))
    assert [each.kind for each in daemon.events] == list(Kind)
    for status in Status:
        forecast = Forecast(START, 0, 120, status, values=() if status.is_refusal else (120,))
        assert device.receive(daemon.link.push(forecast)) == [forecast]


@pytest.mark.parametrize("seed", range(5))
def test_nothing_is_lost_or_doubled_by_a_bad_line_kills_and_reboots(new_device, seed):
    rng = random.Random(seed)

    def line(frame):
        at = rng.randrange(len(frame) or 1)
        flipped = bytes(byte ^ (index == at) << rng.randrange(8) for index, byte in enumerate(frame))
        return rng.choice([frame, frame, frame * 2, b"", frame[:at], flipped, rng.randbytes(9) + frame])

    device = new_device()
    daemon = Daemon()
    sent = readings(500)
    unanswered = list(sent)
    delayed = b""
    now_s = 0
    while unanswered:
        now_s += 1
        delayed += line(daemon.receive(line(device.resend(now_s) or device.send(unanswered[0], now_s))))
        if rng.random() < 0.1:
            daemon.restart()
        if rng.random() < 0.1:
            device = new_device()
        if rng.random() < 0.7:
            if device.receive(delayed):
                assert daemon.events[-1] == unanswered.pop(0)
            delayed = b""
    assert daemon.events == sent and daemon.calls > len(sent)
    [info] = device.receive(daemon.receive(device.query(now_s)))
    assert info.ledger == reduce(Ledger.after, sent, Ledger())


def test_no_flipped_bit_gets_through_and_the_next_frame_does(new_device):
    request = DeviceLink().send(READING, 0)
    daemon = Daemon()
    device = new_device()
    reply = Daemon().receive(device.send(READING, 0))
    for receiver, frame in ((daemon, request), (device, reply)):
        for bit in range(8, 8 * len(frame) - 8):
            assert not receiver.receive((int.from_bytes(frame, "big") ^ 1 << bit).to_bytes(len(frame), "big"))
        assert receiver.receive(frame)
    assert daemon.events == [READING] and daemon.link.damaged and device.damaged


def test_endless_noise_is_one_damaged_frame_and_fills_no_buffer(new_device):
    device = new_device()
    deframer = Deframer()
    for _ in range(20):
        assert device.receive(b"\xdb\xdc" * 200) == deframer.feed(b"\xdb\xdc" * 200) == []
    assert len(deframer._unfinished) < 1000
    assert device.receive(Daemon().link.push(FORECAST)) == [FORECAST] and device.damaged == 1


def test_a_packet_may_be_as_long_as_the_limit_and_no_longer(new_device):
    device = new_device()
    push = Daemon().link.push(FORECAST)
    room = LONGEST_PACKET - len(Deframer().feed(push)[0])
    assert device.receive(edited(push, more=b"\xc0" * (room + 1))) == []
    assert device.receive(edited(push, more=b"\xc0" * room)) == [FORECAST]


@pytest.mark.parametrize("start_s", [0, 2**32 // 1000], ids=["at boot", "as a millisecond counter wraps"])
def test_a_request_is_repeated_when_overdue_until_it_is_answered(new_device, start_s):
    device = new_device(0, 2)
    request = device.send(BOLUS, start_s)
    assert [device.resend(start_s + after_s) for after_s in (0.1, 1.9, 2, 3.9, 4)] == [b"", b"", request, b"", request]
    assert len(device.receive(Daemon().receive(request * 3))) == 1
    assert device.resend(start_s + 100) == b"" and device.resends == 2


def test_a_repeated_frame_is_answered_from_memory():
    daemon = Daemon()
    request = DeviceLink().send(BOLUS, 0)
    assert daemon.receive(request) == daemon.receive(request)
    assert (daemon.calls, daemon.link.repeats) == (1, 1)


def test_a_rebooted_device_may_use_a_sequence_number_again(new_device):
    daemon = Daemon()
    old_reply = daemon.receive(new_device().send(READING, 0))
    device = new_device()
    request = device.send(BOLUS, 0)
    assert device.receive(old_reply) == [] and device.pending
    assert device.receive(daemon.receive(request)) and daemon.events == [READING, BOLUS]


def test_sequence_numbers_wrap():
    device = DeviceLink()
    daemon = Daemon(None)
    device._sequence = 2**16 - 3
    for reading in readings(20):
        assert device.receive(daemon.receive(device.send(reading, 0))) == [Answer(Outcome.SAVED)]


def test_a_second_request_must_wait():
    device = DeviceLink()
    device.send(BOLUS, 0)
    with pytest.raises(RuntimeError, match="no reply yet"):
        device.query(0)


def test_a_line_that_echoes_starts_no_loop(new_device):
    device = new_device()
    daemon = Daemon()
    request = device.send(BOLUS, 0)
    assert daemon.receive(daemon.receive(request) + daemon.link.push(FORECAST)) == b""
    assert device.receive(request) == [] and device.pending


def test_a_replay_hears_nothing_of_the_live_person(new_device):
    assert new_device(7).receive(Daemon().link.push(FORECAST)) == []


def test_a_refused_query_says_why(new_device):
    device = new_device(7)
    assert device.receive(DaemonLink(None, lambda _: None).receive(device.query(0))) == [Answer(Outcome.REPLAY_REFUSED)]


def test_the_daemon_ignores_fields_to_come():
    daemon = Daemon()
    daemon.receive(edited(DeviceLink().send(BOLUS, 0), more=b"new"))
    assert daemon.events == [BOLUS]


@pytest.mark.parametrize(
    ("edit", "received"),
    [
        ({"more": b"new", "changes": [(FLAGS_AT, 0xDF)]}, [Answer(Outcome.SAVED, FORECAST)]),
        (
            {"more": b"\x88\x13\x64\x00new", "changes": [(FLAGS_AT, 0xDF)]},
            [Answer(Outcome.SAVED, replace(FORECAST, low_probability_120=0.5, very_low_probability=0.01))],
        ),
        ({"changes": [(STATUS_AT, 99)]}, [Answer(Outcome.SAVED, replace(FORECAST, status=Status.UNFAMILIAR_INPUT))]),
        ({"changes": [(OUTCOME_AT, 99)]}, [Answer(Outcome.UNSAVED, FORECAST)]),
        ({"changes": [(OUTCOME_AT, 199)], "end": 13}, [Answer(Outcome.REJECTED)]),
        ({"changes": [(0, 2)]}, [Answer(Outcome.WRONG_VERSION)]),
        ({"changes": [(1, 0xFE)]}, []),
        ({"changes": [(STATUS_AT, 128)]}, []),
        ({"changes": [(STEPS_AT, 0)]}, []),
        ({"changes": [(STEPS_AT, 49)], "more": bytes(290)}, []),
        ({"end": -1}, []),
        ({"end": 12}, []),
    ],
    ids=[
        "new fields",
        "new fields after the probabilities",
        "a new status",
        "a new outcome",
        "a new rejection",
        "another version",
        "a new message",
        "a refusal with values",
        "a forecast without",
        "too many steps",
        "a short band",
        "no outcome",
    ],
)
def test_a_device_reads_a_newer_daemon_with_caution_and_a_faulty_one_not_at_all(new_device, edit, received):
    device = new_device()
    assert device.receive(edited(Daemon().receive(device.send(READING, 0)), **edit)) == received
    assert bool(device.pending) == (not received)


@pytest.mark.parametrize(
    "fault",
    [{"values": (656, 120)}, {"p10": (-1, 100)}, {"p90": (float("nan"), 1)}, {"p90": ()}, {"iob": float("inf")}],
)
@pytest.mark.parametrize("warning", [True, False, None])
def test_a_number_that_the_wire_cannot_carry_becomes_a_refusal_that_keeps_the_warning(fault, warning):
    frame = Daemon().link.push(replace(FORECAST, **fault, low_warning=warning))
    assert DeviceLink().receive(frame) == [Forecast(START, 0, 120, Status.MODEL_ERROR, low_warning=warning)]
