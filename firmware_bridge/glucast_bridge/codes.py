"""The numbers on the wire. A number never changes its meaning, and is never used again."""

from __future__ import annotations

from enum import IntEnum

from glucast.events import Kind
from glucast.forecast import Status

VERSION = 1
LIVE = 0  # the replay id of a device that speaks for a real person

# The top bit of a code gives its class, which is enough to act on a code that was added in a later release.
FROM_DAEMON = 0x80  # in a message type
NOT_TAKEN = 0x80  # in an outcome
REFUSAL = 0x80  # in a status

# The types of the messages that a device sends.
EVENT = 0x01
QUERY = 0x02

# The types of the messages that the daemon sends.
ANSWER = 0x81
INFO = 0x82
PUSH = 0x83


class Outcome(IntEnum):
    """What the daemon did with a request. From `REJECTED` on, nothing changed, and repeating it will not help."""

    SAVED = 0  # the event is on disk, and survives a kill or a power cut
    UNSAVED = 1  # the event is in use, but is lost if the daemon stops before it can write again

    REJECTED = 128  # the request is malformed, or has a value that no event can have
    UNKNOWN_KIND = 129  # the daemon does not know this kind of event
    UNKNOWN_MESSAGE = 130  # the daemon does not know this type of request
    WRONG_VERSION = 131  # the two ends speak different versions of the protocol
    REPLAY_REFUSED = 132  # the daemon takes no replays

    @property
    def taken(self) -> bool:
        """Whether the daemon uses the event, be it on disk or not."""
        return self < NOT_TAKEN


KIND_CODES = {
    Kind.GLUCOSE: 1,
    Kind.FINGER_STICK: 2,
    Kind.BOLUS: 3,
    Kind.BASAL: 4,
    Kind.TEMP_BASAL: 5,
    Kind.SUSPEND: 6,
    Kind.RESUME: 7,
    Kind.LONG_ACTING: 8,
    Kind.CARBS: 9,
    Kind.PUMP_SEEN: 10,
    Kind.INSULIN_CURVE: 11,
    Kind.WIZARD_CARBS: 12,
    Kind.MEAL_TYPE: 13,
    Kind.EXERCISE: 14,
    Kind.WORK: 15,
    Kind.SLEEP: 16,
    Kind.STRESS: 17,
    Kind.ILLNESS: 18,
    Kind.HYPO_EVENT: 19,
    Kind.HEART_RATE: 20,
    Kind.STEPS: 21,
    Kind.GSR: 22,
    Kind.SKIN_TEMPERATURE: 23,
    Kind.AIR_TEMPERATURE: 24,
    Kind.ACCELERATION: 25,
    Kind.BAND_SLEEP: 26,
    Kind.DOUBT: 27,
}

STATUS_CODES = {
    Status.OK: 0,
    Status.NO_INSULIN_DATA: 1,
    Status.STALE_PUMP: 2,
    Status.FUTURE_DOSE: 3,
    Status.GLUCOSE_GAP: 4,
    Status.SENSOR_LIMIT: 5,
    Status.NOISY_GLUCOSE: 6,
    Status.UNFAMILIAR_INPUT: 7,
    Status.ABSURD_DOSE: 8,
    Status.CONFLICTING_DOSES: 9,
    Status.MISDATED_DOSE: 10,
    Status.UNREAD_TREATMENT: 11,
    Status.STALE_SOURCE: 12,
    Status.WARMING_UP: 128,
    Status.STALE_GLUCOSE: 129,
    Status.DUPLICATE_READING: 130,
    Status.FUTURE_READING: 131,
    Status.CLOCK_JUMP: 132,
    Status.SENSOR_ERROR: 133,
    Status.WRONG_UNIT: 134,
    Status.STUCK_SENSOR: 135,
    Status.ABSURD_INPUT: 136,
    Status.MODEL_ERROR: 137,
}

KIND_OF_CODE = {code: kind for kind, code in KIND_CODES.items()}
_STATUS_OF_CODE = {code: status for status, code in STATUS_CODES.items()}
_OUTCOME_OF_CODE = {outcome.value: outcome for outcome in Outcome}


def status_of(code: int) -> Status:
    """Give the status that a code stands for.

    An unknown code, from a newer daemon, gives the most general status of its class, and never `OK`.
    """
    fallback = Status.MODEL_ERROR if code & REFUSAL else Status.UNFAMILIAR_INPUT
    return _STATUS_OF_CODE.get(code, fallback)


def outcome_of(code: int) -> Outcome:
    """Give the outcome that a code stands for.

    An unknown code, from a newer daemon, gives the most general outcome of its class, and never `SAVED`.
    """
    fallback = Outcome.REJECTED if code & NOT_TAKEN else Outcome.UNSAVED
    return _OUTCOME_OF_CODE.get(code, fallback)
