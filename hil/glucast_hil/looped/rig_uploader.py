"""The rig's uploads to the site, by the rules of oref0's bin/oref0-ns-loop.sh.

Those rules pick the rows to send by their time. So the site never learns how a square bolus ended, and after a journey
west it gets some doses twice, as a real one does.
"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from glucast.events import HOUR, MINUTE
from glucast_hil.looped.ground_truth import Document, LoopCycle
from glucast_hil.looped.json_process import JsonProcess
from glucast_hil.looped.simulated_pump import HistoryRow, status_document
from glucast_hil.looped.simulated_site import SimulatedSite
from glucast_hil.looped.source_contents import PumpState
from glucast_hil.looped.timestamps import local_text, utc_text, zone_name

_MERGE_WINDOW_S = 10 * MINUTE  # oref0 joins boluses that are 2 minutes apart, so older rows cannot change a new upload

# If the rig's newest upload is dated in the future, oref0 sends only this many rows, and only from the last hour.
_ROWS_WHEN_AHEAD = 9


class _QueuedStatus(NamedTuple):
    pump_state: PumpState
    document: Document
    openaps_json: str


class RigUploader:
    """Sends the rig's devicestatus rows and the pump's treatments to the site.

    Attributes:
        uploaded_state: The pump's state in the newest devicestatus on the site.
    """

    def __init__(self, site: SimulatedSite, oref0: JsonProcess) -> None:
        self.uploaded_state: PumpState | None = None
        self._site = site
        self._oref0 = oref0
        self._queue: list[_QueuedStatus] = []

    def queue_status(self, cycle: LoopCycle, state: PumpState, offset_h: int, now: int) -> None:
        """Make a cycle's devicestatus, which waits until the site can be reached."""
        pump = {
            "clock": local_text(state.time, offset_h),
            "status": {**status_document(state), "timestamp": utc_text(now)},
        }
        document = {"device": "openaps://rig", "created_at": utc_text(now), "pump": pump}
        state = state._replace(temp=None)  # a status does not say which temp basal runs
        self._queue.append(_QueuedStatus(state, document, _openaps_json(cycle, now)))

    def upload(self, history: Sequence[HistoryRow], offset_h: int, now: int, twice: bool) -> None:
        """Send the statuses that wait, and the treatments that are dated after the rig's newest one on the site.

        Args:
            history: The rig's copy of the pump's history, newest first.
            offset_h: The rig's offset from UTC.
            now: The time by the board's clock.
            twice: Whether each treatment arrives twice, under two ids.
        """
        for status in self._queue:
            self.uploaded_state = status.pump_state
            self._site.insert("devicestatus", status.document, extra_json=status.openaps_json)
        self._queue = []
        self._upload_treatments(history, offset_h, now, twice)

    def _upload_treatments(self, history: Sequence[HistoryRow], offset_h: int, now: int, twice: bool) -> None:
        uploaded_until = self._newest_upload_time()
        documents = [document for row in history for document in row.documents]
        if uploaded_until > now:
            uploaded_until = now - HOUR
            documents = documents[:_ROWS_WHEN_AHEAD]
        # Times are compared as text, as oref0 compares them, which goes wrong when their offsets differ.
        after = local_text(uploaded_until, offset_h)
        oldest_needed = local_text(max(uploaded_until - _MERGE_WINDOW_S, 0), offset_h)
        while documents and documents[-1]["timestamp"] < oldest_needed:
            documents.pop()
        if not any(document["timestamp"] > after for document in documents):
            return
        report_of_id = {document["id"]: row.report for row in history[: len(documents)] for document in row.documents}
        for upload in self._oref0.ask(["upload", {"history": documents, "after": after}]):
            row = self._site.upsert_treatment(upload["treatment"], [report_of_id[row_id] for row_id in upload["ids"]])
            if twice:
                repeat = {name: value for name, value in row.document.items() if name != "_id"}
                self._site.insert("treatments", repeat, row.reports)

    def _newest_upload_time(self) -> int:
        for row in self._site.treatments(since=0):
            if not row.deleted and row.document["enteredBy"].startswith("openaps://"):
                return int(datetime.fromisoformat(row.document["created_at"].replace("Z", "+00:00")).timestamp())
        return 0


def _openaps_json(cycle: LoopCycle, now: int) -> str:
    """Give the text of a devicestatus's `openaps` field. oref0's results are spliced in, to save parsing them."""
    results = {"iob": cycle.iob, "suggested": cycle.suggested}
    if cycle.enacted:
        results["enacted"] = cycle.suggested
    stamped_start = '{"timestamp": "' + utc_text(now) + '", '
    fields = [f'"{name}": ' + stamped_start + text.removeprefix("{") for name, text in results.items()]
    return '"openaps": {' + ", ".join(fields) + ', "version": "0.7.1"}'


def profile_document(profile: Document, start: int, offset_h: int) -> Document:
    """Give oref0's profile as the site holds it, from a time on and in the zone of an offset."""

    def all_day(value: float) -> list[Document]:
        return [{"time": "00:00", "value": value, "timeAsSeconds": 0}]

    settings = {
        "dia": profile["dia"],
        "timezone": zone_name(offset_h),
        "units": "mg/dl",
        "basal": [
            {"time": slot["start"][:5], "value": slot["rate"], "timeAsSeconds": slot["minutes"] * MINUTE}
            for slot in profile["basalprofile"]
        ],
        "sens": all_day(profile["sens"]),
        "carbratio": all_day(profile["carb_ratio"]),
        "target_low": all_day(profile["min_bg"]),
        "target_high": all_day(profile["max_bg"]),
    }
    return {"defaultProfile": "Default", "startDate": utc_text(start), "units": "mg/dl", "store": {"Default": settings}}
