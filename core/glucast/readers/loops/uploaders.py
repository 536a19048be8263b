"""How each program that uploads to Nightscout writes what the others write differently.

The facts are from their sources. What they share is in `treatments.py`:

- A stopped bolus is the same row with less `insulin`. An extended one has a `duration`, or is a `Combo Bolus`.
- Carbs are dated by the meal, and negative carbs correct the meal before them.
- Overrides and temporary targets change no basal rate by themselves: their effect comes as temps and boluses.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto

from glucast.readers.parsing.documents import Row
from glucast.readers.parsing.values import keyword
from glucast.therapy.reconciling.records import ANYONE, RIG

# A row has a sign if each of these fields matches its pattern, after `keyword` has removed case and punctuation.
Sign = Mapping[str, str]


class PumpRead(Enum):
    """What tells when an uploader last read the pump. In the phone apps, `pump.clock` is only the phone's time."""

    NOTHING = auto()
    PUMP_CLOCK = auto()  # `pump.clock` of a status
    LOOP_RAN = auto()  # `loop.timestamp` of a status with no `failureReason`, as Loop needs fresh pump data to run
    LAST_CONTACT = auto()  # `pump.status.timestamp`, where it is not simply the time of the upload
    LAST_CONTACT_OR_ENACTED = auto()  # that, or the time of the last temp that the pump took
    NEWEST_ROW = auto()  # it uploads every five minutes of basal


@dataclass(frozen=True)
class Uploader:
    name: str
    signs: tuple[Sign, ...] = ()  # of its treatments, statuses and profiles
    reads_pump: bool = True  # its insulin comes from a pump, unless the row has one of `typed`
    typed: tuple[Sign, ...] = ()
    own_id: str | None = None  # the field that stays the same when it posts a row again
    suspends: tuple[Sign, ...] = ()  # with a duration it ends by itself, and with none it is open
    resumes: tuple[Sign, ...] = ()
    open_suspend_min: float | None = None  # the duration that it gives a suspend with no end yet
    suspend_ends_temp: bool = False  # and the temp's row keeps its whole duration
    runs: tuple[Sign, ...] = ()  # rows which show that the pump runs, whether or not it was suspended
    no_effect: tuple[Sign, ...] = ()  # rows that look like exercise or a pump state, and are none
    primes: tuple[Sign, ...] = ()
    long_acting: tuple[Sign, ...] = ()
    extends_unseen: tuple[Sign, ...] = ()  # the slow part of such a bolus comes as one lump, once it is over
    plans: bool = False  # it lets a meal be dated ahead
    typed_at: str | None = None  # the field with the time at which back-dated carbs were typed in
    uploads_all_basal: bool = False  # as temps, whose durations are cut off by the upload and never mended
    switches_profiles: bool = True  # if not, its profile document ends the switches of an earlier uploader
    shows_suspends: bool = True  # in its statuses, if it has any
    pump_read: PumpRead = PumpRead.NOTHING


_OFFLINE = {"eventType": "openapsoffline"}

# The first whose sign a row has is its uploader.
UPLOADERS = {
    uploader.name: uploader
    for uploader in (
        Uploader(
            "AndroidAPS",
            signs=(
                {"enteredBy": "(openaps)?(androidaps|aaps)"},
                {"app": "aaps"},
                {"pumpType": ".+"},
                # Its older client signs no bolus and no carbs.
                {"enteredBy": "", "app": "", "eventType": "mealbolus|correctionbolus|carbcorrection", "date": ".+"},
                {"enteredBy": "", "app": "", "eventType": "mealbolus|correctionbolus|carbcorrection", "isValid": ".+"},
            ),
            own_id="pumpId",
            typed=({"pumpType": "user|mdi"}, {"pumpId": "", "type": "|normal"}),
            suspends=(
                {"eventType": "tempbasal", "type": "(emulated)?pumpsuspend"},
                {**_OFFLINE, "mode": "disconnectedpump|suspendedbypump"},
                {**_OFFLINE, "reason": "disconnectpump"},
                {"eventType": "pump(stopped|paused)"},
            ),
            runs=({**_OFFLINE, "mode": "(open|closed)loop(lgs)?"}, {"eventType": "pumpstarted"}),
            # A loop that is paused or turned off leaves the scheduled basal running.
            no_effect=({**_OFFLINE, "mode": "|suspendedby(user|dst)|disabledloop|superbolus"},),
            long_acting=({"isBasalInsulin": "true"},),
            plans=True,
            pump_read=PumpRead.LAST_CONTACT,
        ),
        Uploader(
            RIG,
            signs=({"enteredBy": "openaps.*"}, {"device": "openaps.*"}),
            suspends=({"_type": "pumpsuspend"}, {"eventType": "pumpsuspend"}),
            resumes=({"_type": "pumpresume"}, {"eventType": "pumpresume"}),
            pump_read=PumpRead.PUMP_CLOCK,
        ),
        Uploader(
            "Loop",
            signs=({"enteredBy": "loop.*"}, {"device": "loop.*"}, {"loopSettings": ".+"}),
            own_id="syncIdentifier",
            suspends=({"eventType": "tempbasal", "reason": "suspend"},),
            plans=True,
            typed_at="userEnteredAt",
            switches_profiles=False,
            pump_read=PumpRead.LOOP_RAN,
        ),
        Uploader(
            "Trio",
            signs=({"enteredBy": "trio.*"}, {"device": "trio.*"}),
            typed=({"eventType": "externalinsulin"},),
            own_id="id",
            suspends=({"eventType": "note", "notes": "pumpsuspend"},),
            resumes=({"eventType": "note", "notes": "pumpresume"},),
            suspend_ends_temp=True,
            no_effect=({"enteredBy": "trio.*", "eventType": "exercise"},),  # an override, whatever it is for
            plans=True,  # fat and protein become carbs in the hours ahead
            switches_profiles=False,
            pump_read=PumpRead.LAST_CONTACT_OR_ENACTED,
        ),
        Uploader(
            "iAPS",  # it shows a suspend only in its statuses
            signs=({"enteredBy": "(iaps|freeaps).*"}, {"device": "(iaps|freeaps).*"}, {"creation_date": ".+"}),
            own_id="id",
            typed=({"eventType": "externalinsulin"},),
            no_effect=({"enteredBy": "(iaps|freeaps).*", "eventType": "exercise"},),
            plans=True,
            typed_at="creation_date",
            switches_profiles=False,
            pump_read=PumpRead.LAST_CONTACT_OR_ENACTED,
        ),
        Uploader(
            "xDrip+",  # `insulin` is the sum of `insulinInjections`, which names each insulin
            signs=({"enteredBy": "xdrip.*"}, {"device": "xdrip.*"}),
            reads_pump=False,
            own_id="uuid",
            primes=({"notes": r"priming\d.*"},),
            plans=True,
        ),
        Uploader(
            "Juggluco",  # its ids are positions in a list, and pass from one dose to another
            signs=({"enteredBy": "juggluco"}, {"app": "juggluco"}),
            reads_pump=False,
            long_acting=({"notes": "longacting"},),
        ),
        Uploader(
            "tconnectsync",
            signs=({"enteredBy": ".*tconnectsync"}, {"device": ".*tconnectsync"}),
            suspends=({"eventType": "basalsuspension"},),
            resumes=({"eventType": "basalresume"},),
            own_id="pump_event_id",
            extends_unseen=({"notes": "(ble)?extendedbolus.*"},),
            uploads_all_basal=True,
            switches_profiles=False,
            pump_read=PumpRead.NEWEST_ROW,
        ),
        Uploader(
            "600-series",  # Auto Mode is a profile with no basal, and its microboluses are temps
            signs=({"key600": ".+"}, {"enteredBy": "medtronic600.*"}, {"device": "medtronic600.*"}),
            typed=({"key600": "mark.*"},),
            own_id="key600",
            suspends=({"eventType": "tempbasal", "key600": "suspend.*"},),
            runs=({"eventType": "tempbasal", "key600": "resume.*"},),
            open_suspend_min=1440,
            shows_suspends=False,  # the flag is always false
            pump_read=PumpRead.PUMP_CLOCK,
        ),
        Uploader(
            ANYONE,  # and every program that is not named above
            signs=({},),
            reads_pump=False,
            suspends=({"eventType": "suspendpump"},),
            resumes=({"eventType": "resumepump"},),
            pump_read=PumpRead.PUMP_CLOCK,
        ),
    )
}


def uploader_of(row: Row) -> Uploader:
    return next(uploader for uploader in UPLOADERS.values() if has_sign(row, uploader.signs))


def has_sign(row: Row, signs: tuple[Sign, ...]) -> bool:
    return any(all(re.fullmatch(pattern, _word(row.get(field))) for field, pattern in sign.items()) for sign in signs)


def _word(found: object) -> str:
    if found is None:
        return ""
    return keyword(found[:200]) if isinstance(found, str) else "true" if found is True else "other"


# A state's sign says the same whoever wrote it, and people copy rows from one site to another.
SUSPENDS = tuple(sign for uploader in UPLOADERS.values() for sign in uploader.suspends)
RESUMES = tuple(sign for uploader in UPLOADERS.values() for sign in uploader.resumes)
RUNS = tuple(sign for uploader in UPLOADERS.values() for sign in uploader.runs)
NO_EFFECT = tuple(sign for uploader in UPLOADERS.values() for sign in uploader.no_effect)
LONG_ACTING = tuple(sign for uploader in UPLOADERS.values() for sign in uploader.long_acting)
