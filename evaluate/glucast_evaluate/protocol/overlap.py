"""Tells whether a model is being scored on readings that it was trained on."""

from __future__ import annotations

from glucast.events import local_datetime
from glucast.model.bundle import Bundle, TrainingSpan
from glucast.readings import Readings
from glucast.trace import Trace
from glucast_evaluate.protocol import outside
from glucast_evaluate.protocol.targets import real_readings

# These number their people. Elsewhere a person is named after a file, which can be renamed or exported anew.
_DATA_SETS = ("azt1d", "t1d-uom", "ohio", *outside.PEOPLE)


def knows_person(bundle: Bundle, trace: Trace) -> bool:
    """Tell whether the model was trained on any days of a person with this name, from the same format."""
    return any(_has_same_name(span, trace) for span in bundle.trained_on)


def overlap_warning(bundle: Bundle, trace: Trace, scored: Readings) -> str | None:
    """Describe the training span that covers most of the scored readings, if it is or may be this person's."""
    overlapping = [span for span in bundle.trained_on if _count_inside(scored, span)]
    same_name = [span for span in overlapping if _has_same_name(span, trace)]
    suspects = same_name or [span for span in overlapping if _may_be_renamed(span, trace)]
    if not suspects:
        return None
    span = max(suspects, key=lambda span: _count_inside(scored, span))
    dates = f"{local_datetime(span.start):%Y-%m-%d} to {local_datetime(span.end):%Y-%m-%d}"
    covered = f"{dates}, which covers {_count_inside(scored, span):,} of the {len(scored.times):,} scored readings"
    if same_name:
        return f"the model was trained on this person from {covered}, so these scores flatter it"
    return f"the model was trained on {span.person} from {covered}; if that is this person, these scores flatter it"


def _count_inside(readings: Readings, span: TrainingSpan) -> int:
    return len(readings.within(span.start, span.end + 1).times)


def _has_same_name(span: TrainingSpan, trace: Trace) -> bool:
    return span.person == trace.person and span.format == trace.format


def _may_be_renamed(span: TrainingSpan, trace: Trace) -> bool:
    if span.format not in _DATA_SETS:
        return True
    if trace.format in _DATA_SETS:
        return False
    times = real_readings(trace).times
    if span.format in outside.PEOPLE:
        # These are read as plain spreadsheets, in whatever zone the user gives, and their whole minutes would match
        # many a stranger's. So one is told by its file's name, or by ending just where the training span does.
        return trace.person == span.person or (span.start in times and span.end == times[-1])
    # Many people of a data set share their dates, so an export of one is told by the very second of its readings.
    # An export that lacks the first reading of the training span is therefore missed.
    return span.start in times
