"""The rig's uploads, by the rules of oref0's bin/oref0-ns-loop.sh."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime

from glucast.events import HOUR, MINUTE
from glucast_hil.looped.child import Child
from glucast_hil.looped.folder import status_document
from glucast_hil.looped.pump import LogRow
from glucast_hil.looped.records import Document, Loop, PumpState, local_text, utc_text, zone_name
from glucast_hil.looped.site import Site

_MERGED_S = 10 * MINUTE  # oref0 joins boluses that are 2 minutes apart, so older rows cannot change a new upload
_ROWS_WHEN_AHEAD = 9


class Uploader:
    def __init__(self, site: Site, oref0: Child) -> None:
        self.state: PumpState | None = None  # in the newest status on the site
        self._site = site
        self._oref0 = oref0
        self._waiting: list[tuple[PumpState, Document, str]] = []

    def queue_status(self, loop: Loop, state: PumpState, offset_h: int, now: int) -> None:
        """Make a loop's devicestatus, which waits until the site can be reached."""
        stamp = f'{{"timestamp": "{utc_text(now)}", '
        results = {
            "iob": loop.iob,
            "suggested": loop.suggested,
            **({"enacted": loop.suggested} if loop.enacted else {}),
        }
        openaps = ", ".join(f'"{name}": {stamp}{text[1:]}' for name, text in results.items())
        pump = {
            "clock": local_text(state.time, offset_h),
            "status": {**status_document(state), "timestamp": utc_text(now)},
        }
        document = {"device": "openaps://rig", "created_at": utc_text(now), "pump": pump}
        state = state._replace(temp=None)  # a status does not say which temp runs
        self._waiting.append((state, document, f'"openaps": {{{openaps}, "version": "0.7.1"}}'))

    def upload(self, history: Sequence[LogRow], offset_h: int, now: int, twice: bool) -> None:
        """Send the statuses that wait, and the treatments that are dated after the rig's newest one on the site."""
        for state, document, more in self._waiting:
            self.state = state
            self._site.insert("devicestatus", document, more=more)
        self._waiting = []
        newest = self._newest_upload()
        documents = [document for row in history for document in row.documents]
        if newest > now:
            newest = now - HOUR
            documents = documents[:_ROWS_WHEN_AHEAD]
        after = local_text(newest, offset_h)
        oldest = local_text(max(newest - _MERGED_S, 0), offset_h)
        while documents and documents[-1]["timestamp"] < oldest:
            documents.pop()
        if not any(document["timestamp"] > after for document in documents):
            return
        claims = {document["id"]: row.claim for row in history[: len(documents)] for document in row.documents}
        for upload in self._oref0.ask(["upload", {"history": documents, "after": after}]):
            row = self._site.upsert_treatment(upload["treatment"], [claims[name] for name in upload["ids"]])
            if twice:
                repeat = {name: value for name, value in row.document.items() if name != "_id"}
                self._site.insert("treatments", repeat, row.claims)

    def _newest_upload(self) -> int:
        for row in self._site.treatments(0):
            if not row.deleted and row.document["enteredBy"].startswith("openaps://"):
                return int(datetime.fromisoformat(row.document["created_at"].replace("Z", "+00:00")).timestamp())
        return 0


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
