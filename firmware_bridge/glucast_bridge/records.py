"""Events and forecasts as bytes."""

from __future__ import annotations

import struct
from math import floor
from struct import Struct

from glucast.errors import GlucastError
from glucast.events import Event
from glucast.forecast import MAX_HORIZON_MIN, STEP_MIN, Forecast, Status
from glucast_bridge.codes import KIND_CODES, KIND_OF_CODE, REFUSAL, STATUS_CODES, status_of

_EVENT = Struct("<BBhqqff")
_WITHDRAWN, _HAS_KNOWN_AT = 1, 2

_FORECAST = Struct("<BBhqfiiHB")
_HAS_IOB, _HAS_COB, _HAS_BAND, _HAS_LOW_PROBABILITY, _HAS_LOW_WARNING, _LOW_WARNING = 1, 2, 4, 8, 16, 32
_MOST_STEPS = MAX_HORIZON_MIN // STEP_MIN
_LARGEST_I32 = 2**31 - 1


class Malformed(GlucastError):
    """An intact frame holds something that is not a message."""


class UnknownKind(Malformed):
    """An event comes from a newer device."""


def pack_event(event: Event) -> bytes:
    flags = _WITHDRAWN * event.withdrawn | _HAS_KNOWN_AT * (event.known_at is not None)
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
    if len(record) < _EVENT.size:
        raise Malformed(f"an event has {_EVENT.size} bytes, not {len(record)}")
    code, flags, utc_offset_min, time, known_at, value, duration_min = _EVENT.unpack_from(record)
    if code not in KIND_OF_CODE:
        raise UnknownKind(f"no kind of event has the code {code}")
    if flags & ~(_WITHDRAWN | _HAS_KNOWN_AT):  # such a flag might reverse the meaning, as `withdrawn` does
        raise Malformed(f"an event has the unknown flags {flags:#04x}")
    known_at, withdrawn = known_at if flags & _HAS_KNOWN_AT else None, bool(flags & _WITHDRAWN)
    try:
        return Event(time, KIND_OF_CODE[code], value, duration_min, utc_offset_min, known_at, withdrawn)
    except GlucastError as error:
        raise Malformed(str(error)) from None


def pack_forecast(forecast: Forecast) -> bytes:
    """A number that does not fit its field would arrive as another number, so that forecast goes as a refusal.

    The refusal keeps the low warning.
    """
    try:
        return _pack_forecast(forecast)
    except (struct.error, ValueError, OverflowError):
        reading = (forecast.time, forecast.utc_offset_min, forecast.glucose)
        return _pack_forecast(Forecast(*reading, Status.MODEL_ERROR, low_warning=forecast.low_warning))


def _pack_forecast(forecast: Forecast) -> bytes:
    iob, cob, low_probability = forecast.iob, forecast.cob, forecast.low_probability
    code, steps = STATUS_CODES[forecast.status], len(forecast.values)
    if not _may_have(code, steps):
        raise ValueError
    flags = (
        _HAS_IOB * (iob is not None)
        | _HAS_COB * (cob is not None)
        | _HAS_BAND * bool(forecast.p10)
        | _HAS_LOW_PROBABILITY * (low_probability is not None)
        | _HAS_LOW_WARNING * (forecast.low_warning is not None)
        | _LOW_WARNING * bool(forecast.low_warning)
    )
    head = _FORECAST.pack(
        code,
        flags,
        forecast.utc_offset_min,
        forecast.time,
        forecast.glucose,
        _saturated(round(iob * 1000)) if iob else 0,
        _saturated(round(cob * 10)) if cob else 0,
        round(low_probability * 10000) if low_probability else 0,
        steps,
    )
    curves = forecast.values + forecast.p10 + forecast.p90
    count = 3 * steps if forecast.p10 else steps
    return head + struct.pack(f"<{count}H", *[floor(mg_dl * 100.0 + 0.5) for mg_dl in curves])


def unpack_forecast(record: bytes) -> Forecast:
    if len(record) < _FORECAST.size:
        raise Malformed(f"a forecast has at least {_FORECAST.size} bytes, not {len(record)}")
    code, flags, utc_offset_min, time, glucose, iob, cob, low_probability, steps = _FORECAST.unpack_from(record)
    count = steps * 3 if flags & _HAS_BAND else steps
    if not _may_have(code, steps) or len(record) < _FORECAST.size + 2 * count:
        raise Malformed(f"a forecast of status {code} and {len(record)} bytes cannot have {steps} steps")
    curves = tuple([hundredths / 100 for hundredths in struct.unpack_from(f"<{count}H", record, _FORECAST.size)])
    return Forecast(
        time,
        utc_offset_min,
        float(f"{glucose:.6g}"),  # as in its event
        status_of(code),
        iob / 1000 if flags & _HAS_IOB else None,
        cob / 10 if flags & _HAS_COB else None,
        curves[:steps],
        curves[steps : 2 * steps],
        curves[2 * steps :],
        low_probability / 10000 if flags & _HAS_LOW_PROBABILITY else None,
        bool(flags & _LOW_WARNING) if flags & _HAS_LOW_WARNING else None,
    )


def _may_have(status_code: int, steps: int) -> bool:
    return steps == 0 if status_code & REFUSAL else 0 < steps <= _MOST_STEPS


def _saturated(number: int) -> int:
    """An amount on board that is too large for its field still needs an answer."""
    return number if abs(number) <= _LARGEST_I32 else _LARGEST_I32 if number > 0 else -_LARGEST_I32
