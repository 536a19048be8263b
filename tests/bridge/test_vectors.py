"""The golden vectors, for the daemon's link and for the device's in Python and in C."""

import json
import re
from functools import reduce

import pytest

from glucast import Event, Forecast, Kind, Status
from glucast_bridge import Answer, DaemonLink, Info, Ledger, Outcome, codes
from glucast_hil.targets.firmware import LIBRARY, CLink

VECTORS = json.loads((LIBRARY.parent / "vectors.json").read_text())
CUTS = {
    "whole": lambda frame: [frame],
    "byte by byte": lambda frame: [bytes([byte]) for byte in frame],
    "with trailing data": lambda frame: [frame + frame[:9]],
    "after noise": lambda frame: [b"login: \xdb" + frame],
}
each_cut = pytest.mark.parametrize("cut", CUTS.values(), ids=CUTS)


def forecast_of(fields):
    fields = {name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}
    return Forecast(**{**fields, "status": Status(fields["status"])})


def reply_of(vector):
    if "info" in vector:
        count, checksum, model, horizon_min = vector["info"].values()
        return Info(Ledger(count, checksum), model, horizon_min)
    forecast = forecast_of(vector["forecast"]) if vector["forecast"] else None
    return Answer(Outcome(vector["outcome"]), forecast)


def receive_all(device, pieces):
    return [message for piece in pieces for message in device.receive(piece)]


@each_cut
@pytest.mark.parametrize("group", ["exchanges", "queries", "rejections"])
def test_the_daemon_reads_each_request_and_writes_its_reply(group, cut):
    for vector in VECTORS[group]:
        calls = []

        def called(*arguments, vector=vector, calls=calls):
            calls.append(arguments)
            return reply_of(vector)

        link = DaemonLink(called, called)
        assert b"".join(map(link.receive, cut(bytes.fromhex(vector["request"])))).hex() == vector["reply"]
        event = [Event(**vector["event"])] if "event" in vector else []
        assert calls == ([] if group == "rejections" else [(*event, vector["replay_id"])])


@each_cut
def test_a_device_writes_each_request_and_reads_its_reply(new_device, cut):
    for vector in VECTORS["exchanges"] + VECTORS["queries"]:
        device = new_device(vector["replay_id"])
        request = device.send(Event(**vector["event"]), 0) if "event" in vector else device.query(0)
        assert request.hex() == vector["request"]
        assert receive_all(device, cut(bytes.fromhex(vector["reply"]))) == [reply_of(vector)]
        assert not device.pending


@each_cut
def test_a_push_is_written_and_read(new_device, cut):
    for vector in VECTORS["pushes"]:
        forecast = forecast_of(vector["forecast"])
        frame = bytes.fromhex(vector["frame"])
        assert DaemonLink(None, None).push(forecast) == frame
        assert receive_all(new_device(), cut(frame)) == [forecast]


def test_both_languages_keep_the_same_ledger(harness):
    [vector] = VECTORS["ledgers"]
    events = [Event(**fields) for fields in vector["events"]]
    device = CLink(harness)
    daemon = DaemonLink(lambda *_: Answer(Outcome.SAVED), None)
    for event in events:
        device.receive(daemon.receive(device.send(event, 0)))
    assert device.ledger == reduce(Ledger.after, events, Ledger()) == Ledger(vector["count"], vector["checksum"])


def test_every_kind_and_status_has_a_code_of_its_own():
    assert sorted(codes.KIND_CODES) == sorted(Kind) and len(set(codes.KIND_CODES.values())) == len(Kind)
    assert sorted(codes.STATUS_CODES) == sorted(Status) and len(set(codes.STATUS_CODES.values())) == len(Status)
    assert all(status.is_refusal == (code >= 128) for status, code in codes.STATUS_CODES.items())


def test_the_c_header_and_the_specification_give_the_same_codes():
    tables = {"KIND": codes.KIND_CODES, "STATUS": codes.STATUS_CODES, "OUTCOME": {each: each for each in Outcome}}
    expected = {(family, each.name, str(int(code))) for family, table in tables.items() for each, code in table.items()}
    header = (LIBRARY / "src/glucast_codes.h").read_text()
    assert set(re.findall(r"GLUCAST_([A-Z]+)_(\w+) = (\d+)", header)) == expected
    specified = re.findall(r"\| (\d+) \| `([a-z_]+)`", (LIBRARY.parent / "PROTOCOL.md").read_text())
    assert set(specified) == {(code, name.lower()) for _, name, code in expected}


def test_the_specification_s_example_is_the_first_vector():
    lines = (LIBRARY.parent / "PROTOCOL.md").read_text().partition("## Example")[2].splitlines()
    shown = "".join(line.strip().partition("  ")[0] for line in lines if line.startswith("    ")).replace(" ", "")
    assert shown == VECTORS["exchanges"][0]["request"] + VECTORS["exchanges"][0]["reply"]
