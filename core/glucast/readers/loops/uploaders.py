"""How each program that uploads to Nightscout writes what the others write differently.

The facts are from the programs' sources. What they share is left to the code that reads treatments:

- A stopped bolus is the same row with less `insulin`. An extended one has a `duration`, or is a `Combo Bolus`.
- Carbs are dated by the meal, and negative carbs correct the meal before them.
- Overrides and temporary targets change no basal rate by themselves: their effect comes as temps and boluses.

Each entry of `UPLOADERS` describes one program, in the terms that `Uploader` explains. Public samples cover oref0,
Loop, iAPS and Careportal. The others are tested only on rows that were written for the tests.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto

from glucast.readers.parsing.documents import Row
from glucast.readers.parsing.values import keyword
from glucast.therapy.reconciling.records import ANYONE, RIG

# A regular expression for each of some fields. A row matches if each one matches the whole `keyword` of its field.
# A field that is absent or null counts as "", the value true as "true", and any other that is not text as "other".
RowPattern = Mapping[str, str]

_LONGEST_FIELD = 200  # characters that a pattern is matched against


class PumpRead(Enum):
    """What tells when an uploader last read the pump. In the phone apps, `pump.clock` is only the phone's time."""

    NOTHING = auto()
    PUMP_CLOCK = auto()  # `pump.clock` of a status
    LOOP_RAN = auto()  # `loop.timestamp` of a status with no `failureReason`, as Loop needs fresh pump data to run
    LAST_CONTACT = auto()  # `pump.status.timestamp`, where it is not simply the time of the upload
    LAST_CONTACT_OR_ENACTED = auto()  # that, or the time of the last temp that the pump took
    NEWEST_ROW = auto()  # its newest treatment, as it uploads every five minutes of basal


@dataclass(frozen=True)
class Uploader:
    """The conventions of one program. Each tuple of patterns describes the rows that match any one of them.

    Attributes:
        name: The program's name, which is stored as the author of its records.
        identified_by: Its treatments, statuses and profiles.
        reads_pump: Whether its insulin is read from a pump, except in `hand_entered` rows.
        hand_entered: Rows that a person typed in.
        own_id_field: The field that stays the same when it posts a row again.
        suspends: Rows that suspend the pump. With a duration the suspend ends by itself, and with none it is open.
        resumes: Rows that end a suspend.
        shows_running: Rows which show that the pump runs, whether or not it was suspended.
        open_suspend_min: The duration that it gives a suspend that has no end yet.
        suspend_ends_temp: Whether a suspend ends the running temp, though the temp's row keeps its whole duration.
        no_effect: Rows that look like exercise or a pump state, and are neither.
        primes: Rows whose insulin only filled the tubing.
        long_acting: Rows whose insulin is long-acting.
        late_extended_boluses: Boluses whose extended part is uploaded as one lump, once it is over.
        may_date_ahead: Whether it lets a meal be dated in the future.
        entered_at_field: The field with the time at which back-dated carbs were typed in.
        uploads_all_basal: Whether all basal comes as temps, whose durations the upload cuts off and never mends.
        switches_profiles: Whether it uploads profile switches. If not, its profile ends an earlier uploader's.
        shows_suspends: Whether its statuses, if it has any, show a suspend.
        pump_read: What tells when it last read the pump.
    """

    name: str
    identified_by: tuple[RowPattern, ...] = ()
    reads_pump: bool = True
    hand_entered: tuple[RowPattern, ...] = ()
    own_id_field: str | None = None
    suspends: tuple[RowPattern, ...] = ()
    resumes: tuple[RowPattern, ...] = ()
    shows_running: tuple[RowPattern, ...] = ()
    open_suspend_min: float | None = None
    suspend_ends_temp: bool = False
    no_effect: tuple[RowPattern, ...] = ()
    primes: tuple[RowPattern, ...] = ()
    long_acting: tuple[RowPattern, ...] = ()
    late_extended_boluses: tuple[RowPattern, ...] = ()
    may_date_ahead: bool = False
    entered_at_field: str | None = None
    uploads_all_basal: bool = False
    switches_profiles: bool = True
    shows_suspends: bool = True
    pump_read: PumpRead = PumpRead.NOTHING


# A row belongs to the first uploader that it is `identified_by`.
UPLOADERS = {
    uploader.name: uploader
    for uploader in (
        # AndroidAPS writes a suspend as a temp, or as `OpenAPS Offline` for a pump that is disconnected or suspended.
        # Its primes do not count, and version 2 stops an extended bolus with a second row.
        Uploader(
            "AndroidAPS",
            identified_by=(
                {"enteredBy": "(openaps)?(androidaps|aaps)"},
                {"app": "aaps"},
                {"pumpType": ".+"},
                # Its older client signs no bolus and no carbs.
                {"enteredBy": "", "app": "", "eventType": "mealbolus|correctionbolus|carbcorrection", "date": ".+"},
                {"enteredBy": "", "app": "", "eventType": "mealbolus|correctionbolus|carbcorrection", "isValid": ".+"},
            ),
            own_id_field="pumpId",
            hand_entered=({"pumpType": "user|mdi"}, {"pumpId": "", "type": "|normal"}),
            suspends=(
                {"eventType": "tempbasal", "type": "(emulated)?pumpsuspend"},
                {"eventType": "openapsoffline", "mode": "disconnectedpump|suspendedbypump"},
                {"eventType": "openapsoffline", "reason": "disconnectpump"},
                {"eventType": "pump(stopped|paused)"},
            ),
            shows_running=(
                {"eventType": "openapsoffline", "mode": "(open|closed)loop(lgs)?"},
                {"eventType": "pumpstarted"},
            ),
            # A loop that is paused or turned off leaves the scheduled basal running.
            no_effect=({"eventType": "openapsoffline", "mode": "|suspendedby(user|dst)|disabledloop|superbolus"},),
            long_acting=({"isBasalInsulin": "true"},),
            may_date_ahead=True,
            pump_read=PumpRead.LAST_CONTACT,
        ),
        # oref0 copies its pump's log, with a suspend as a note that has `_type`. The boluses of two minutes are one
        # row. It never mends a square bolus that it uploaded unfinished, so such a row is doubted.
        Uploader(
            RIG,
            identified_by=({"enteredBy": "openaps.*"}, {"device": "openaps.*"}),
            suspends=({"_type": "pumpsuspend"}, {"eventType": "pumpsuspend"}),
            resumes=({"_type": "pumpresume"}, {"eventType": "pumpresume"}),
            pump_read=PumpRead.PUMP_CLOCK,
        ),
        # Loop writes a suspend as a zero temp, which has no duration while it is open. It posts a stopped bolus again.
        Uploader(
            "Loop",
            identified_by=({"enteredBy": "loop.*"}, {"device": "loop.*"}, {"loopSettings": ".+"}),
            own_id_field="syncIdentifier",
            suspends=({"eventType": "tempbasal", "reason": "suspend"},),
            may_date_ahead=True,
            entered_at_field="userEnteredAt",
            switches_profiles=False,
            pump_read=PumpRead.LOOP_RAN,
        ),
        # Trio writes a suspend and a resume as notes.
        Uploader(
            "Trio",
            identified_by=({"enteredBy": "trio.*"}, {"device": "trio.*"}),
            hand_entered=({"eventType": "externalinsulin"},),
            own_id_field="id",
            suspends=({"eventType": "note", "notes": "pumpsuspend"},),
            resumes=({"eventType": "note", "notes": "pumpresume"},),
            suspend_ends_temp=True,
            no_effect=({"enteredBy": "trio.*", "eventType": "exercise"},),  # an override, whatever it is for
            may_date_ahead=True,  # fat and protein become carbs in the hours ahead
            switches_profiles=False,
            pump_read=PumpRead.LAST_CONTACT_OR_ENACTED,
        ),
        # iAPS writes doses, planned carbs and overrides as Trio does.
        Uploader(
            "iAPS",  # it shows a suspend only in its statuses
            identified_by=({"enteredBy": "(iaps|freeaps).*"}, {"device": "(iaps|freeaps).*"}, {"creation_date": ".+"}),
            own_id_field="id",
            hand_entered=({"eventType": "externalinsulin"},),
            no_effect=({"enteredBy": "(iaps|freeaps).*", "eventType": "exercise"},),
            may_date_ahead=True,
            entered_at_field="creation_date",
            switches_profiles=False,
            pump_read=PumpRead.LAST_CONTACT_OR_ENACTED,
        ),
        # In xDrip+ and Juggluco a person types each dose, so neither says anything of a pump.
        Uploader(
            "xDrip+",  # `insulin` is the sum of `insulinInjections`, which names each insulin
            identified_by=({"enteredBy": "xdrip.*"}, {"device": "xdrip.*"}),
            reads_pump=False,
            own_id_field="uuid",
            primes=({"notes": r"priming\d.*"},),
            may_date_ahead=True,
        ),
        Uploader(
            "Juggluco",  # its ids are positions in a list, and pass from one dose to another
            identified_by=({"enteredBy": "juggluco"}, {"app": "juggluco"}),
            reads_pump=False,
            long_acting=({"notes": "longacting"},),
        ),
        # tconnectsync copies a Tandem pump's records. An extended bolus comes as one lump at its end, and is doubted.
        Uploader(
            "tconnectsync",
            identified_by=({"enteredBy": ".*tconnectsync"}, {"device": ".*tconnectsync"}),
            suspends=({"eventType": "basalsuspension"},),
            resumes=({"eventType": "basalresume"},),
            own_id_field="pump_event_id",
            late_extended_boluses=({"notes": "(ble)?extendedbolus.*"},),
            uploads_all_basal=True,
            switches_profiles=False,
            pump_read=PumpRead.NEWEST_ROW,
        ),
        # The uploader for Medtronic's 600 series writes a suspend as a zero temp of a day, which a second row ends.
        # It posts a stopped bolus again.
        Uploader(
            "600-series",  # Auto Mode is a profile with no basal, and its microboluses are temps
            identified_by=({"key600": ".+"}, {"enteredBy": "medtronic600.*"}, {"device": "medtronic600.*"}),
            hand_entered=({"key600": "mark.*"},),
            own_id_field="key600",
            suspends=({"eventType": "tempbasal", "key600": "suspend.*"},),
            shows_running=({"eventType": "tempbasal", "key600": "resume.*"},),
            open_suspend_min=1440,
            shows_suspends=False,  # the flag is always false
            pump_read=PumpRead.PUMP_CLOCK,
        ),
        # In Careportal a person types each row. A note that is only a long-acting insulin's name marks the dose as one.
        Uploader(
            ANYONE,  # and every program that is not named above
            identified_by=({},),
            reads_pump=False,
            suspends=({"eventType": "suspendpump"},),
            resumes=({"eventType": "resumepump"},),
            pump_read=PumpRead.PUMP_CLOCK,
        ),
    )
}


def uploader_of(row: Row) -> Uploader:
    """Give the program that wrote a treatment, a status or a profile. The last of `UPLOADERS` takes any row."""
    return next(uploader for uploader in UPLOADERS.values() if matches_any(row, uploader.identified_by))


def matches_any(row: Row, patterns: tuple[RowPattern, ...]) -> bool:
    """Tell whether a row matches at least one of the patterns."""
    return any(_matches(row, pattern) for pattern in patterns)


def _matches(row: Row, pattern: RowPattern) -> bool:
    return all(re.fullmatch(expression, _field_keyword(row.get(field))) for field, expression in pattern.items())


def _field_keyword(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return keyword(value[:_LONGEST_FIELD])
    return "true" if value is True else "other"


def _of_every_uploader(patterns_of: Callable[[Uploader], tuple[RowPattern, ...]]) -> tuple[RowPattern, ...]:
    return tuple(pattern for uploader in UPLOADERS.values() for pattern in patterns_of(uploader))


# These mean the same whoever wrote the row, and people copy rows from one site to another.
SUSPENDS = _of_every_uploader(lambda uploader: uploader.suspends)
RESUMES = _of_every_uploader(lambda uploader: uploader.resumes)
SHOWS_RUNNING = _of_every_uploader(lambda uploader: uploader.shows_running)
NO_EFFECT = _of_every_uploader(lambda uploader: uploader.no_effect)
LONG_ACTING = _of_every_uploader(lambda uploader: uploader.long_acting)
ENTERED_AT_FIELDS = tuple(uploader.entered_at_field for uploader in UPLOADERS.values() if uploader.entered_at_field)
