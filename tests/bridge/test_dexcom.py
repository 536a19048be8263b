import io
import json
import struct
from datetime import datetime

import pytest

from builders import START
from glucast import Kind
from glucast_bridge import dexcom
from glucast_bridge.dexcom.packets import with_crc

CLOCK_S = 200_000_000
SIZES_AND_TRENDS = {"G4": (13, 10), "G5": (23, 19), "G6": (25, 19)}


def record(age_min, word, generation="G4"):
    size, trend_at = SIZES_AND_TRENDS[generation]
    body = bytearray(struct.pack("<IIH", CLOCK_S - 60 * age_min, 1, word).ljust(size - 2, b"\7"))
    body[trend_at] = 0x14
    return with_crc(bytes(body))


def page(number, records, per_page=20):
    header = with_crc(struct.pack("<IIBBI12x", number * per_page, len(records), 4, 2, number))
    return (header + b"".join(records)).ljust(528, b"\xff")


class Fake:
    """A receiver whose port gives a few bytes at a time."""

    def __init__(self, records=()):
        self.records, self.commands, self.spoil = list(records), [], lambda reply: reply
        self.receiver = dexcom.Receiver(self.write, lambda count: self.reply.read(min(count, 64)))

    def write(self, request):
        command, payload = dexcom.read_packet(io.BytesIO(request).read)
        self.commands.append(command)
        if command == 34:
            reply = struct.pack("<I", CLOCK_S)
        elif command == 16:
            reply = struct.pack("<ii", 0 if self.records else -1, (len(self.records) - 1) // 20)
        else:
            _, number, _ = struct.unpack("<BIB", payload)
            reply = page(number, self.records[20 * number :][:20])
        self.reply = io.BytesIO(self.spoil(dexcom.packet(dexcom.ACK, reply)))

    def poll(self, **options):
        return [((START - event.time) // 60, event.value) for event in self.receiver.poll(START, **options)]


def real(shared, name):
    folder = shared / "formats/dexcom-receiver"
    raw = bytes.fromhex((folder / f"{name}.data").read_text())
    return dexcom.parse_page(raw), json.loads((folder / f"{name}.json").read_text())[::-1]


def test_the_real_glucose_page_gives_its_published_values(shared):
    found, expected = real(shared, "4.312")
    readings = dexcom.readings(found)
    assert len(readings) == 23
    assert [(each.glucose, each.display_only, each.trend) for each in readings] == [
        (row["EGV"]["Glucose"], row["EGV"]["DisplayOnly"], row["EGV"]["Trend"]) for row in expected
    ]
    for reading, row in zip(readings, expected):
        local = [datetime.fromisoformat(time[:19]) - datetime(2009, 1, 1) for time in row["Timestamp"].values()]
        assert [reading.system_s, reading.display_s] == [since.total_seconds() for since in local]


@pytest.mark.parametrize("name", ["3.469", "5.252"])
def test_other_real_pages_are_read_but_never_as_glucose(shared, name):
    found, expected = real(shared, name)
    assert (f"{found.type}.{found.number}", found.count) == (name, len(expected))
    with pytest.raises(dexcom.ReceiverError, match="not glucose"):
        dexcom.readings(found)


def test_requests_are_the_known_bytes():
    assert dexcom.request(dexcom.Command.PING).hex() == "0106000a5e65"
    assert dexcom.request(dexcom.Command.PAGE_RANGE, b"\4").hex() == "01070010048bb8"


def test_no_command_but_four_reads_can_be_built():
    for command in set(range(256)) - {10, 16, 17, 34}:
        with pytest.raises(ValueError, match="allow-list"):
            dexcom.request(command)


def test_a_packet_leaves_trailing_data_unread():
    port = io.BytesIO(dexcom.packet(1, b"abc") + b"more")
    assert dexcom.read_packet(lambda _: port.read(1)) == (1, b"abc") and port.read() == b"more"


@pytest.mark.parametrize("generation", SIZES_AND_TRENDS)
def test_each_layout_is_recognised_in_made_up_pages(generation):
    raw = page(3, [record(5, 100, generation), record(0, 0x8000 | 105, generation)])
    assert dexcom.readings(dexcom.parse_page(raw)) == [
        dexcom.Reading(60, CLOCK_S - 300, 1, 100, False, 4),
        dexcom.Reading(61, CLOCK_S, 1, 105, True, 4),
    ]


def test_a_reading_is_dated_by_its_age_and_known_from_the_poll():
    [event] = Fake([record(3, 100)]).receiver.poll(START, -300)
    assert (event.time, event.known_at, event.utc_offset_min, event.kind) == (START - 180, START, -300, Kind.GLUCOSE)


def test_backfill_reaches_back_as_far_as_asked_and_reads_little_more():
    fake = Fake(record(age_min, 100) for age_min in range(5000, -1, -5))
    assert fake.poll(backfill_s=6 * 3600) == [(age_min, 100) for age_min in range(360, -1, -5)]
    assert fake.commands.count(17) == 6


def test_each_reading_is_given_once_across_pages():
    fake = Fake()
    assert fake.poll() == []
    for ages_min in (range(300, 205, -5), [205], [], range(200, -1, -5), []):
        fake.records += [record(age_min, 100) for age_min in ages_min]
        assert fake.poll() == [(age_min, 100) for age_min in ages_min]


def test_codes_pass_and_display_only_readings_do_not():
    assert Fake([record(10, 5), record(7, 0x8000 | 90), record(5, 95)]).poll() == [(10, 5), (5, 95)]


def test_a_record_dated_ahead_hides_no_later_one():
    fake = Fake([record(10, 100), record(-(10**6), 300)])
    fake.poll()
    fake.records.append(record(0, 110))
    assert fake.poll() == [(0, 110)]


def test_an_erased_or_swapped_receiver_is_read_afresh():
    fake = Fake(record(age_min, 100) for age_min in range(200, 20, -5))
    fake.poll()
    fake.records = [record(5, 150), record(0, 155)]
    assert fake.poll() == [(5, 150), (0, 155)]


@pytest.mark.parametrize("damaged", [record(5, 105)[:-1] + b"?", bytes(13)])
def test_a_damaged_record_is_skipped_and_counted_once(damaged):
    fake = Fake([record(10, 100), damaged, record(0, 110)])
    assert fake.poll() + fake.poll() == [(10, 100), (0, 110)]
    assert fake.receiver.damaged == 1


def test_records_of_an_unknown_layout_are_refused():
    with pytest.raises(dexcom.ReceiverError, match="no known layout"):
        Fake([with_crc(b"\1" * 15)] * 3).poll()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda reply: b"", "does not answer"),
        (lambda reply: reply[:-1], "stops halfway"),
        (lambda reply: b"login: ", "no packet"),
        (lambda reply: reply[:50] + b"?" + reply[51:], "packet .* fails its CRC"),
        (lambda reply: dexcom.packet(7), "refuses PAGES: bad mode"),
        (lambda reply: dexcom.packet(1, b"short"), "5 bytes, not 528"),
        (lambda reply: dexcom.packet(1, b"?" + reply[5:-2]), "header .* fails its CRC"),
        (lambda reply: dexcom.packet(1, page(9, [])), "page 9 in the place of page 0"),
    ],
)
def test_a_poll_that_fails_halfway_names_the_cause_and_loses_nothing(spoil, cause):
    fake = Fake(record(age_min, 100) for age_min in range(120, -1, -5))
    fake.spoil = lambda reply: spoil(reply) if len(fake.commands) == 4 else reply
    with pytest.raises(dexcom.ReceiverError, match=cause):
        fake.poll()
    assert len(fake.poll()) == 25
