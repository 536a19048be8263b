"""The account of the rows is kept from one poll to the next, but never past a change of what it rests on."""

from unittest import mock

import pytest

from builders import START, event
from glucast import Kind
from glucast.formats.store_format import LogEntry
from glucast.therapy.reconciling.records import RIG, Channel, Record, Role
from glucast_edge.intake import bookkeeper
from glucast_edge.intake.active_events import ActiveEvents
from glucast_edge.intake.bookkeeper import Bookkeeper, Circumstances
from glucast_edge.storage.record_table import RecordTable


class Books:
    def __init__(self):
        self.table = RecordTable()
        self.active = ActiveEvents()
        self.keeper = Bookkeeper(self.table, self.active)

    def settle(self, minute, since_minute=0, log_read=None):
        circumstances = Circumstances(suspended_since=None, site_read=None, log_read=log_read)
        changes = self.keeper.settle(START + since_minute * 60, START + minute * 60, circumstances)
        return [(entry.event.kind, entry.event.value, entry.event.withdrawn) for entry in changes]


@pytest.fixture
def books():
    return Books()


def test_a_new_status_of_the_pump_counts_without_reconciling_the_rows_again(books):
    books.table.keep(Record(Channel.PUMP_LOG, "bolus", event(10, "bolus", 2), from_pump=True))
    assert books.settle(20) == [(Kind.BOLUS, 2, False)]
    books.table.keep(Record(Channel.PUMP_LOG, "state", event(24, "suspend"), Role.STATE))
    with mock.patch.object(bookkeeper, "reconcile_rows", side_effect=AssertionError):
        assert books.settle(25, since_minute=5) == [(Kind.SUSPEND, 0, False)]
        assert books.settle(30, since_minute=10) == []


def test_a_row_that_is_dropped_is_withdrawn(books):
    meal = Record(Channel.SITE, "meal", event(10, "carbs", 40))
    books.table.keep(meal)
    books.settle(20)
    books.table.drop(meal)
    assert books.settle(21) == [(Kind.CARBS, 40, True)]


def test_a_planned_meal_counts_once_its_time_has_come(books):
    books.table.keep(Record(Channel.SITE, "meal", event(30, "carbs", 40), Role.PLANNED))
    assert books.settle(25) == []
    assert books.settle(30) == [(Kind.CARBS, 40, False)]


def test_a_percent_temp_follows_a_new_schedule(books):
    books.active.apply(LogEntry("oref0", event(0, "basal", 1)))
    books.table.keep(Record(Channel.PUMP_LOG, "temp", event(10, "temp_basal", 150, 30), Role.PERCENT))
    assert books.settle(20) == [(Kind.TEMP_BASAL, 1.5, False)]
    books.active.apply(LogEntry("oref0", event(0, "basal", 2)))
    assert books.settle(21) == [(Kind.TEMP_BASAL, 1.5, True), (Kind.TEMP_BASAL, 3, False)]


def test_a_span_that_reaches_further_back_brings_its_older_rows(books):
    books.table.keep(Record(Channel.PUMP_LOG, "bolus", event(10, "bolus", 2)))
    assert books.settle(600, since_minute=500) == []
    assert books.settle(600) == [(Kind.BOLUS, 2, False)]


def test_an_upload_is_doubted_once_a_later_log_still_lacks_it(books):
    books.table.keep(Record(Channel.SITE, "upload", event(30, "bolus", 2), author=RIG, from_pump=True))
    books.settle(35, log_read=START + 25 * 60)
    assert books.keeper.doubts == []
    books.settle(40, log_read=START + 40 * 60)
    assert [doubt.reason for doubt in books.keeper.doubts] == ["the pump's log lacks a row that it uploaded"]
