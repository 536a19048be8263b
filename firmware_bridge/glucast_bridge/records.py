"""Converts events and forecasts to and from their records, which are the bodies of the link's messages.

An event crosses the wire exactly, since `Event` rounds its numbers to what a float32 holds. A forecast's numbers go as
integers in fixed units, such as 0.01 mg/dL, which are those that `Forecast` is rounded to. Bytes after the end of a
record are ignored, so that a later release can add fields. PROTOCOL.md has the offsets.
"""

from __future__ import annotations

import struct
from math import floor
from struct import Struct

from glucast.errors import GlucastError
from glucast.events import Event
from glucast.forecast import MAX_HORIZON_MIN, STEP_MIN, Forecast, Status
from glucast_bridge.codes import KIND_CODES, KIND_OF_CODE, REFUSAL, STATUS_CODES, status_of

# Kind, flags, UTC offset, time, known_at, value, duration.
_EVENT = Struct("<BBhqqff")
_WITHDRAWN = 1
_HAS_KNOWN_AT = 2

# Status, flags, UTC offset, time, glucose, IOB, COB, low probability, steps. The curves follow.
_FORECAST = Struct("<BBhqfiiHB")
_HAS_IOB = 1
_HAS_COB = 2
_HAS_BAND = 4
_HAS_LOW_PROBABILITY = 8
_HAS_LOW_WARNING = 16
_LOW_WARNING = 32
_HAS_LOW_PROBABILITY_120 = 64
_HAS_VERY_LOW_PROBABILITY = 128

# With either of their flags, these two follow the curves, where a device of the first release does not look.
_MORE_PROBABILITIES = Struct("<HH")
_HAS_MORE_PROBABILITIES = _HAS_LOW_PROBABILITY_120 | _HAS_VERY_LOW_PROBABILITY

# A number goes on the wire multiplied by its scale.
_IOB_SCALE = 1000
_COB_SCALE = 10
_PROBABILITY_SCALE = 10000
_CURVE_SCALE = 100

_CURVE_POINT_BYTES = 2
_CURVES_WITH_BAND = 3  # the forecast, its 10th percentile and its 90th
_MOST_STEPS = MAX_HORIZON_MIN // STEP_MIN
_LARGEST_I32 = 2**31 - 1


class Malformed(GlucastError):
    """An intact frame holds something that is not a message."""


class UnknownKind(Malformed):
    """An event has a kind that this release does not know, so it probably comes from a newer device."""


def pack_event(event: Event) -> bytes:
    """Give an event's record of 28 bytes."""
    flags = 0
    if event.withdrawn:
        flags |= _WITHDRAWN
    if event.known_at is not None:
        flags |= _HAS_KNOWN_AT
    return _EVENT.pack(
        KIND_CODES[event.kind],
        flags,
        event.utc_offset_min,
        event.time,
        event.known_at or 0,
        event.value,
        event.duration_min,
    )


def unpack_event(record: bytes) -> Event:
    """Read an event.

    Args:
        record: At least 28 bytes, as `pack_event` gives them.

    Returns:
        The event, with its value and duration rounded to six significant digits.

    Raises:
        UnknownKind: If no kind of event has the record's code.
        Malformed: If the record is short, or has an unknown flag or a number that no event can have.
    """
    if len(record) < _EVENT.size:
        raise Malformed(f"an event has {_EVENT.size} bytes, not {len(record)}")
    code, flags, utc_offset_min, time, known_at, value, duration_min = _EVENT.unpack_from(record)
    if code not in KIND_OF_CODE:
        raise UnknownKind(f"no kind of event has the code {code}")
    if flags & ~(_WITHDRAWN | _HAS_KNOWN_AT):  # such a flag might reverse the meaning, as `withdrawn` does
        raise Malformed(f"an event has the unknown flags {flags:#04x}")
    try:
        return Event(
            time=time,
            kind=KIND_OF_CODE[code],
            value=value,
            duration_min=duration_min,
            utc_offset_min=utc_offset_min,
            known_at=known_at if flags & _HAS_KNOWN_AT else None,
            withdrawn=bool(flags & _WITHDRAWN),
        )
    except GlucastError as error:
        raise Malformed(str(error)) from None


def pack_forecast(forecast: Forecast) -> bytes:
    """Give a forecast's record: 27 bytes, its curves, and then 4 bytes if it has more probabilities.

    A number that does not fit its field would arrive as another number. Such a forecast therefore goes as the refusal
    `model_error`, which keeps the reading and the low warning.
    """
    try:
        return _pack_forecast(forecast)
    except (struct.error, ValueError, OverflowError):
        refusal = Forecast(
            time=forecast.time,
            utc_offset_min=forecast.utc_offset_min,
            glucose=forecast.glucose,
            status=Status.MODEL_ERROR,
            low_warning=forecast.low_warning,
        )
        return _pack_forecast(refusal)


def _pack_forecast(forecast: Forecast) -> bytes:
    code = STATUS_CODES[forecast.status]
    steps = len(forecast.values)
    if not _steps_suit_status(steps, code):
        raise ValueError(f"a forecast of status {code} cannot have {steps} steps")
    flags = _forecast_flags(forecast)
    fixed_fields = _FORECAST.pack(
        code,
        flags,
        forecast.utc_offset_min,
        forecast.time,
        forecast.glucose,
        _saturate(round(forecast.iob * _IOB_SCALE)) if forecast.iob else 0,
        _saturate(round(forecast.cob * _COB_SCALE)) if forecast.cob else 0,
        _scale_probability(forecast.low_probability),
        steps,
    )
    points = [floor(mg_dl * _CURVE_SCALE + 0.5) for mg_dl in forecast.values + forecast.p10 + forecast.p90]
    # The count comes from the steps, so that a band of another length fails to pack.
    point_count = _CURVES_WITH_BAND * steps if forecast.p10 else steps
    record = fixed_fields + struct.pack(f"<{point_count}H", *points)
    if flags & _HAS_MORE_PROBABILITIES:
        record += _MORE_PROBABILITIES.pack(
            _scale_probability(forecast.low_probability_120), _scale_probability(forecast.very_low_probability)
        )
    return record


def _scale_probability(probability: float | None) -> int:
    return round(probability * _PROBABILITY_SCALE) if probability else 0


def _forecast_flags(forecast: Forecast) -> int:
    flags = 0
    if forecast.iob is not None:
        flags |= _HAS_IOB
    if forecast.cob is not None:
        flags |= _HAS_COB
    if forecast.p10:
        flags |= _HAS_BAND
    if forecast.low_probability is not None:
        flags |= _HAS_LOW_PROBABILITY
    if forecast.low_warning is not None:
        flags |= _HAS_LOW_WARNING
    if forecast.low_warning:
        flags |= _LOW_WARNING
    if forecast.low_probability_120 is not None:
        flags |= _HAS_LOW_PROBABILITY_120
    if forecast.very_low_probability is not None:
        flags |= _HAS_VERY_LOW_PROBABILITY
    return flags


def unpack_forecast(record: bytes) -> Forecast:
    """Read a forecast.

    Args:
        record: The bytes that `pack_forecast` gives.

    Returns:
        The forecast or the refusal. A field whose flag is clear is None, and so is one that the record ends before.

    Raises:
        Malformed: If the record is short, or its number of steps does not suit its status.
    """
    if len(record) < _FORECAST.size:
        raise Malformed(f"a forecast has at least {_FORECAST.size} bytes, not {len(record)}")
    code, flags, utc_offset_min, time, glucose, iob, cob, low_probability, steps = _FORECAST.unpack_from(record)
    point_count = _CURVES_WITH_BAND * steps if flags & _HAS_BAND else steps
    curves_end = _FORECAST.size + _CURVE_POINT_BYTES * point_count
    if not _steps_suit_status(steps, code) or len(record) < curves_end:
        raise Malformed(f"a forecast of status {code} and {len(record)} bytes cannot have {steps} steps")
    points = struct.unpack_from(f"<{point_count}H", record, _FORECAST.size)
    mg_dl = tuple([point / _CURVE_SCALE for point in points])
    low_probability_120, very_low_probability = _unpack_more_probabilities(record[curves_end:], flags)
    return Forecast(
        time=time,
        utc_offset_min=utc_offset_min,
        glucose=float(f"{glucose:.6g}"),  # rounded as in its event
        status=status_of(code),
        iob=iob / _IOB_SCALE if flags & _HAS_IOB else None,
        cob=cob / _COB_SCALE if flags & _HAS_COB else None,
        values=mg_dl[:steps],
        p10=mg_dl[steps : 2 * steps],
        p90=mg_dl[2 * steps :],
        low_probability=low_probability / _PROBABILITY_SCALE if flags & _HAS_LOW_PROBABILITY else None,
        low_warning=bool(flags & _LOW_WARNING) if flags & _HAS_LOW_WARNING else None,
        low_probability_120=low_probability_120,
        very_low_probability=very_low_probability,
    )


def _unpack_more_probabilities(rest: bytes, flags: int) -> tuple[float | None, float | None]:
    """Read what follows the curves. An older device takes a record that ends there, so it is not malformed."""
    if len(rest) < _MORE_PROBABILITIES.size:
        return None, None
    within_120, very_low = _MORE_PROBABILITIES.unpack_from(rest)
    return (
        within_120 / _PROBABILITY_SCALE if flags & _HAS_LOW_PROBABILITY_120 else None,
        very_low / _PROBABILITY_SCALE if flags & _HAS_VERY_LOW_PROBABILITY else None,
    )


def _steps_suit_status(steps: int, status_code: int) -> bool:
    if status_code & REFUSAL:
        return steps == 0
    return 0 < steps <= _MOST_STEPS


def _saturate(number: int) -> int:
    """Clip an amount on board to its field, since the reading needs an answer however large the amount is."""
    return max(-_LARGEST_I32, min(number, _LARGEST_I32))
