"""Whether a model is being scored on readings that it was trained on."""

from __future__ import annotations

from glucast.events import local_datetime
from glucast.model.bundle import Bundle, Span
from glucast.readings import Readings
from glucast.trace import Trace
from glucast_evaluate.protocol.targets import real_readings

# These number their people. Elsewhere a person is named after a file, which can be renamed or exported anew.
_DATA_SETS = ("azt1d", "t1d-uom", "ohio")


def knows_person(bundle: Bundle, trace: Trace) -> bool:
    return any(_is_named(span, trace) for span in bundle.trained_on)


def overlap_warning(bundle: Bundle, trace: Trace, scored: Readings) -> str | None:
    overlapping = [span for span in bundle.trained_on if _count(scored, span)]
    named = [span for span in overlapping if _is_named(span, trace)]
    suspects = named or [span for span in overlapping if _may_be_renamed(span, trace)]
    if not suspects:
        return None
    span = max(suspects, key=lambda span: _count(scored, span))
    dates = f"{local_datetime(span.start):%Y-%m-%d} to {local_datetime(span.end):%Y-%m-%d}"
    covered = f"{dates}, which covers {_count(scored, span):,} of the {len(scored.times):,} scored readings"
    if named:
        return f"the model was trained on this person from {covered}, so these scores flatter it"
    return f"the model was trained on {span.person} from {covered}; if that is this person, these scores flatter it"


def _count(readings: Readings, span: Span) -> int:
    return len(readings.within(span.start, span.end + 1).times)


def _is_named(span: Span, trace: Trace) -> bool:
    return (span.person, span.format) == (trace.person, trace.format)


def _may_be_renamed(span: Span, trace: Trace) -> bool:
    if span.format not in _DATA_SETS:
        return True
    # Many people of a data set share their dates, so an export of one is told by the very second of its readings.
    return trace.format not in _DATA_SETS and span.start in real_readings(trace).times
