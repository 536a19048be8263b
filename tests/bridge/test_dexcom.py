"""The Dexcom receiver's protocol: on literal bytes, on a simulated receiver, and on pages from a real one."""

import io

import pytest

from bridge.simulated_receiver import (
    DISPLAY_ONLY,
    GENERATIONS,
    PAGES,
    SimulatedReceiver,
    append_crc,
    build_packet,
    build_page,
    build_pages,
    build_record,
    crc16,
    load_capture,
    receiver_seconds,
)
from builders import START
from glucast import Kind
from glucast_bridge import dexcom

CLOCK_S = 200_000_000

# One poll, with made-up values. Each packet is a start byte, its length, a code, a payload and a CRC.
WORKED_REQUESTS = (
    "01 0600 22 34c0",  # the system time
    "01 0700 10 04 8bb8",  # the range of the glucose pages
    "01 0c00 11 04 07000000 01 1b24",  # glucose page 7, and no more
)
WORKED_PAGE = (
    # The header: the first index is 266, and there are 3 records of glucose, of revision 2, on page 7.
    "0a010000 03000000 04 02 07000000 000000000000000000000000 6e31"
    "7ac0eb0b 8aceeb0b 4800 16 31d3"  # 390 s old, 72 mg/dL, falling
    "38c1eb0b 48cfeb0b 4580 18 43b3"  # 200 s old, 69 mg/dL, for display only, no arrow
    "a6c1eb0b b6cfeb0b 0500 18 8b27"  # 90 s old, the error code 5, no arrow
) + "ff" * 461
WORKED_REPLIES = (
    "01 0a00 01 00c2eb0b 782b",  # 200,000,000 s
    "01 0e00 01 07000000 07000000 192d",  # pages 7 to 7
    f"01 1602 01 {WORKED_PAGE} 6d68",
)


def record(age_min, glucose_and_flags, generation="G4"):
    return build_record(CLOCK_S - 60 * age_min, glucose_and_flags, generation)


class Connection:
    """glucast's `Receiver`, joined to a simulated one by a port that gives a few bytes at a time."""

    def __init__(self, records=()):
        self.records = list(records)
        self.spoil = lambda reply: reply
        self.simulated = SimulatedReceiver({}, CLOCK_S)
        self.commands = self.simulated.commands
        self.receiver = dexcom.Receiver(self.write, lambda count: self.reply.read(min(count, 64)))

    def write(self, request):
        self.simulated.pages = build_pages(self.records)
        self.reply = io.BytesIO(self.spoil(self.simulated.answer(request)))

    def poll(self, **options):
        """Give each new reading as its age in minutes and its value."""
        return [((START - event.time) // 60, event.value) for event in self.receiver.poll(START, **options)]


def test_the_simulated_receiver_has_the_check_value_of_crc_16_xmodem():
    assert crc16(b"123456789") == 0x31C3


def test_a_worked_poll_sends_these_bytes_and_gives_these_events():
    sent = []
    replies = io.BytesIO(bytes.fromhex("".join(WORKED_REPLIES)))
    events = dexcom.Receiver(sent.append, replies.read).poll(START)
    assert sent == [bytes.fromhex(request) for request in WORKED_REQUESTS]
    assert [(START - event.time, event.value) for event in events] == [(390, 72), (90, 5)]


def test_a_worked_page_gives_every_field():
    page = dexcom.parse_page(bytes.fromhex(WORKED_PAGE))
    assert (page.first_index, page.count, page.type, page.revision, page.number) == (266, 3, 4, 2, 7)
    assert dexcom.readings(page) == [
        dexcom.Reading(266, system_s=199_999_610, display_s=200_003_210, glucose=72, display_only=False, trend=6),
        dexcom.Reading(267, system_s=199_999_800, display_s=200_003_400, glucose=69, display_only=True, trend=8),
        dexcom.Reading(268, system_s=199_999_910, display_s=200_003_510, glucose=5, display_only=False, trend=8),
    ]


@pytest.mark.parametrize(
    ("record_hex", "glucose", "trend"),
    [
        ("00c2eb0b 10d0eb0b 2c01 aaaaaaaaaaaaaaaaaa 22 bb 887f", 300, 2),
        ("00c2eb0b 10d0eb0b 9101 aaaaaaaaaaaaaaaaaa 31 bbbbbb 5cc9", 401, 1),
    ],
    ids=["G5", "G6"],
)
def test_a_worked_record_of_a_later_generation_gives_every_field(record_hex, glucose, trend):
    page = dexcom.parse_page(build_page(0, [bytes.fromhex(record_hex)]))
    assert dexcom.readings(page) == [dexcom.Reading(0, CLOCK_S, CLOCK_S + 3600, glucose, False, trend)]


def test_a_page_of_another_type_is_never_read_as_glucose():
    page = dexcom.parse_page(build_page(0, [record(0, 100)], page_type=3))
    with pytest.raises(dexcom.ReceiverError, match="not glucose"):
        dexcom.readings(page)


def test_the_real_glucose_page_gives_its_published_values(shared):
    raw, expected = load_capture(shared, "4.312")
    readings = dexcom.readings(dexcom.parse_page(raw))
    assert len(readings) == 23
    assert [(each.glucose, each.display_only, each.trend) for each in readings] == [
        (row["EGV"]["Glucose"], row["EGV"]["DisplayOnly"], row["EGV"]["Trend"]) for row in expected
    ]
    for reading, row in zip(readings, expected):
        assert reading.system_s == receiver_seconds(row["Timestamp"]["SystemTime"])
        assert reading.display_s == receiver_seconds(row["Timestamp"]["DisplayTime"])


@pytest.mark.parametrize("name", ["3.469", "5.252"])
def test_other_real_pages_are_read_but_never_as_glucose(shared, name):
    raw, expected = load_capture(shared, name)
    page = dexcom.parse_page(raw)
    assert (f"{page.type}.{page.number}", page.count) == (name, len(expected))
    with pytest.raises(dexcom.ReceiverError, match="not glucose"):
        dexcom.readings(page)


def test_requests_are_the_known_bytes():
    assert dexcom.request(dexcom.Command.PING).hex() == "0106000a5e65"
    assert dexcom.request(dexcom.Command.PAGE_RANGE, b"\4").hex() == "01070010048bb8"


def test_a_reply_is_built_as_the_simulated_receiver_builds_it():
    assert dexcom.packet(dexcom.ACK, b"abc") == build_packet(1, b"abc")


def test_no_command_but_four_reads_can_be_built():
    for command in set(range(256)) - {10, 16, 17, 34}:
        with pytest.raises(ValueError, match="allow-list"):
            dexcom.request(command)


def test_a_packet_leaves_trailing_data_unread():
    port = io.BytesIO(build_packet(1, b"abc") + b"more")
    assert dexcom.read_packet(lambda _: port.read(1)) == (1, b"abc") and port.read() == b"more"


@pytest.mark.parametrize("generation", GENERATIONS)
def test_each_layout_is_recognised_in_made_up_pages(generation):
    raw = build_page(3, [record(5, 100, generation), record(0, DISPLAY_ONLY | 105, generation)])
    assert dexcom.readings(dexcom.parse_page(raw)) == [
        dexcom.Reading(60, CLOCK_S - 300, 1, 100, False, 4),
        dexcom.Reading(61, CLOCK_S, 1, 105, True, 4),
    ]


def test_a_reading_is_dated_by_its_age_and_known_from_the_poll():
    [event] = Connection([record(3, 100)]).receiver.poll(START, -300)
    assert (event.time, event.known_at, event.utc_offset_min, event.kind) == (START - 180, START, -300, Kind.GLUCOSE)


def test_backfill_reaches_back_as_far_as_asked_and_reads_little_more():
    connection = Connection(record(age_min, 100) for age_min in range(5000, -1, -5))
    assert connection.poll(backfill_s=6 * 3600) == [(age_min, 100) for age_min in range(360, -1, -5)]
    assert connection.commands.count(PAGES) == 6


def test_each_reading_is_given_once_across_pages():
    connection = Connection()
    assert connection.poll() == []
    for ages_min in (range(300, 205, -5), [205], [], range(200, -1, -5), []):
        connection.records += [record(age_min, 100) for age_min in ages_min]
        assert connection.poll() == [(age_min, 100) for age_min in ages_min]


def test_codes_pass_and_display_only_readings_do_not():
    assert Connection([record(10, 5), record(7, DISPLAY_ONLY | 90), record(5, 95)]).poll() == [(10, 5), (5, 95)]


def test_a_record_dated_ahead_hides_no_later_one():
    connection = Connection([record(10, 100), record(-(10**6), 300)])
    connection.poll()
    connection.records.append(record(0, 110))
    assert connection.poll() == [(0, 110)]


def test_an_erased_or_swapped_receiver_is_read_afresh():
    connection = Connection(record(age_min, 100) for age_min in range(200, 20, -5))
    connection.poll()
    connection.records = [record(5, 150), record(0, 155)]
    assert connection.poll() == [(5, 150), (0, 155)]


@pytest.mark.parametrize("damaged", [record(5, 105)[:-1] + b"?", bytes(13)])
def test_a_damaged_record_is_skipped_and_counted_once(damaged):
    connection = Connection([record(10, 100), damaged, record(0, 110)])
    assert connection.poll() + connection.poll() == [(10, 100), (0, 110)]
    assert connection.receiver.damaged == 1


def test_records_of_an_unknown_layout_are_refused():
    with pytest.raises(dexcom.ReceiverError, match="no known layout"):
        Connection([append_crc(b"\1" * 15)] * 3).poll()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda reply: b"", "does not answer"),
        (lambda reply: reply[:-1], "stops halfway"),
        (lambda reply: b"login: ", "no packet"),
        (lambda reply: reply[:50] + b"?" + reply[51:], "packet .* fails its CRC"),
        (lambda reply: build_packet(7), "refuses PAGES: bad mode"),
        (lambda reply: build_packet(1, b"short"), "5 bytes, not 528"),
        (lambda reply: build_packet(1, b"?" + reply[5:-2]), "header .* fails its CRC"),
        (lambda reply: build_packet(1, build_page(9, [])), "page 9 in the place of page 0"),
    ],
)
def test_a_poll_that_fails_halfway_names_the_cause_and_loses_nothing(spoil, cause):
    connection = Connection(record(age_min, 100) for age_min in range(120, -1, -5))
    connection.spoil = lambda reply: spoil(reply) if len(connection.commands) == 4 else reply
    with pytest.raises(dexcom.ReceiverError, match=cause):
        connection.poll()
    assert len(connection.poll()) == 25
