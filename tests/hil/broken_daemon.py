"""`python broken_daemon.py BUG -m MODULE ...` stands in for Python, with one bug put into the real daemon."""

import json
import os
import runpy
import sys
import time
from dataclasses import replace
from pathlib import Path

from glucast import Forecaster
from glucast.state import history
from glucast.therapy import delivery
from glucast_bridge import framing
from glucast_edge.session import ForecastSession
from glucast_edge.storage.store import Store


def acknowledges_before_saving():
    append = Store.append
    waiting = []

    def append_the_one_before(store, rows, *records):
        if waiting:
            append(store, waiting)
        waiting[:] = rows

    Store.append = append_the_one_before


def takes_a_resend_for_a_new_event():
    """As one does that dates events by their arrival."""
    take = ForecastSession.take

    def take_again(session, event):
        return take(session, replace(event, time=event.time + 31) if session._is_resend(event) else event)

    ForecastSession.take = take_again


def stores_doses_twice():
    append = Store.append
    Store.append = lambda store, rows, *_: append(store, [*rows, *(row for row in rows if row.event.kind == "bolus")])


def ignores_the_crc():
    crc32 = framing.crc32
    feed = framing.Deframer.feed

    def feed_anything(deframer, data):
        framing.crc32 = lambda packet: framing._RESIDUE
        try:
            return feed(deframer, data)
        finally:
            framing.crc32 = crc32

    framing.Deframer.feed = feed_anything


def stores_another_value():
    append = Store.append
    Store.append = lambda store, rows, *_: append(
        store, [row._replace(event=replace(row.event, utc_offset_min=1)) for row in rows]
    )


def forgets_its_history_at_a_restart():
    take = ForecastSession.take

    def take_afresh(session, event):
        session.forecaster = Forecaster(session.forecaster.bundle)
        ForecastSession.take = take
        return take(session, event)

    ForecastSession.take = take_afresh


def claims_to_save_on_a_full_disk():
    save = ForecastSession.save
    ForecastSession.save = lambda session: save(session) or True


def deletes_a_damaged_store():
    set_aside = Store.set_aside

    def set_aside_and_delete(store, damage):
        aside, rescued = set_aside(store, damage)
        aside.unlink()
        return aside, rescued

    Store.set_aside = set_aside_and_delete


def trusts_the_boards_clock():
    feed = Forecaster.feed
    began = time.time()
    Forecaster.feed = lambda forecaster, event: feed(
        forecaster, event if abs(time.time() - began) < 1e6 else replace(event, known_at=int(time.time()))
    )


def trusts_a_file_that_was_never_synced():
    for path in Path.cwd().glob("state/*.json"):
        json.loads(path.read_text())


def takes_error_codes_for_glucose():
    history.reading_fault = lambda value: None


def counts_a_bolus_under_each_of_its_ids():
    delivery.SAME_DOSE_S = 0


def crashes():
    take = ForecastSession.take
    ForecastSession.take = lambda session, event: os._exit(7) if session.ledger.count == 50 else take(session, event)


if __name__ == "__main__":
    _, bug, _, module, *words = sys.argv
    globals()[bug]()
    sys.argv = [module, *words]
    runpy.run_module(module, run_name="__main__")
