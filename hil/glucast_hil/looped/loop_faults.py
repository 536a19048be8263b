"""Plans which faults are injected into a looped replay, and when. The same seed gives the same plan.

`FAULTS` says what each one does. The part that a fault affects carries it out, and looks for it by name among the
faults in force. No fault lasts over a quarter of the run.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from random import Random
from typing import NamedTuple, TypeVar

from glucast.errors import GlucastError
from glucast.events import DAY, LOW_MG_DL, MINUTE
from glucast_hil.looped.ground_truth import CARBS, SUSPEND, GroundTruth, TrueTreatment

T = TypeVar("T")


class LoopFaultSpec(NamedTuple):
    """How one kind of fault is placed.

    Attributes:
        group: The name by which `--faults` selects it together with its like.
        every_days: The mean interval between its occurrences.
        minutes: The least and the most that it lasts.
        near: What it is placed at: a `low`, a `suspend`, a `typed` treatment, a typed `meal`, or the replay's `start`.
        needs: The sources without which the daemon could not notice it.
    """

    group: str
    every_days: float
    minutes: tuple[int, int] = (5, 5)
    near: str = ""
    needs: tuple[str, ...] = ()


_SITE = ("nightscout",)
_BOTH = ("oref0", "nightscout")
FAULTS = {
    # The daemon starts with one source, and is restarted with both.
    "source-added": LoopFaultSpec("sources", every_days=math.inf, minutes=(60, 600), near="start", needs=_BOTH),
    # The daemon is restarted without one source, and later with it again.
    "source-removed": LoopFaultSpec("sources", every_days=8, minutes=(30, 480), needs=_BOTH),
    # Readings and the rig's uploads reach the site only every 20 minutes.
    "site-late": LoopFaultSpec("sources", every_days=6, minutes=(60, 300)),
    # Nobody reaches the site, and then all catch up.
    "site-down": LoopFaultSpec("sources", every_days=6, minutes=(10, 300)),
    # The daemon alone cannot reach the site.
    "site-cut-off": LoopFaultSpec("sources", every_days=6, minutes=(10, 300), needs=_SITE),
    # The rig neither uploads nor fetches carbs, and then catches up.
    "rig-offline": LoopFaultSpec("sources", every_days=6, minutes=(20, 400)),
    # The rig's folder stands still. Half the time the daemon is off too.
    "rig-off": LoopFaultSpec("sources", every_days=10, minutes=(60, 480)),
    # The same, from within a suspend, and at times until the pump's history has forgotten that suspend.
    "rig-off-over-resume": LoopFaultSpec("sources", every_days=15, minutes=(120, 180), near="suspend"),
    # The file of the pump's history is gone.
    "history-missing": LoopFaultSpec("history", every_days=5, minutes=(5, 90)),
    # That file is empty, or cut off in a row.
    "history-half-written": LoopFaultSpec("history", every_days=3, minutes=(5, 15)),
    # An older copy of the history is back, with its old date.
    "history-old": LoopFaultSpec("history", every_days=6, minutes=(5, 60)),
    # The history is rewritten with no new rows, while the pump's state goes on.
    "history-frozen": LoopFaultSpec("history", every_days=8, minutes=(30, 180)),
    # The history has only its newest rows.
    "history-cut-short": LoopFaultSpec("history", every_days=6, minutes=(5, 90)),
    # The history lacks up to an hour of rows.
    "history-hole": LoopFaultSpec("history", every_days=5, minutes=(5, 240)),
    # Each microbolus comes as two equal halves, 20 seconds apart.
    "close-microboluses": LoopFaultSpec("history", every_days=4, minutes=(60, 240)),
    # Each new treatment is on the site twice, under two ids.
    "repeated-uploads": LoopFaultSpec("edits", every_days=5, minutes=(30, 300)),
    # A typed meal or dose gets another amount.
    "edited-amount": LoopFaultSpec("edits", every_days=4, near="typed"),
    # A typed meal or dose is moved by up to an hour.
    "edited-time": LoopFaultSpec("edits", every_days=4, near="typed"),
    # A typed meal or dose is deleted.
    "deleted-treatment": LoopFaultSpec("edits", every_days=4, near="typed"),
    # One of the pump's boluses is deleted from the site.
    "deleted-upload": LoopFaultSpec("edits", every_days=6),
    # A second row takes two thirds of a meal back.
    "negative-carbs": LoopFaultSpec("edits", every_days=5, near="meal"),
    # A meal of 650 g is typed, and later deleted.
    "absurd-meal": LoopFaultSpec("edits", every_days=10, minutes=(30, 720), near="low"),
    # The pump's clock moves 1 to 6 hours on and later back, which dates all of its rows anew.
    "travel-east": LoopFaultSpec("clocks", every_days=30, minutes=(480, 2880)),
    # The same, the other way.
    "travel-west": LoopFaultSpec("clocks", every_days=30, minutes=(480, 2880)),
    # The pump's new rows get an offset that is an hour off, until it is put right.
    "wrong-offset": LoopFaultSpec("clocks", every_days=10, minutes=(20, 150)),
    # The board's clock is 10 minutes to 400 days off, or in 1970.
    "clock-step": LoopFaultSpec("clocks", every_days=8, minutes=(10, 120)),
    # A bolus, a meal or a sensor start is dated days to over a century ahead, and later deleted.
    "far-future-row": LoopFaultSpec("clocks", every_days=8, minutes=(60, 1440)),
    # An hour of high readings appears, which begins 8 minutes to 400 days ahead.
    "misdated-readings": LoopFaultSpec("sensor", every_days=5, minutes=(60, 90), near="low"),
    # The sensor gives no reading.
    "sensor-gap": LoopFaultSpec("sensor", every_days=4, minutes=(20, 150), near="low"),
    # A reading comes only every 15 minutes, and as late as the rig's read of the pump.
    "slow-feed": LoopFaultSpec("sensor", every_days=8, minutes=(120, 480), near="low"),
    # The daemon gets SIGKILL between polls, or after a random number of its function calls within one.
    "kill": LoopFaultSpec("daemon", every_days=1),
    # The daemon is killed, and started again only when the fault ends.
    "daemon-down": LoopFaultSpec("daemon", every_days=8, minutes=(10, 400)),
}
GROUPS = tuple(dict.fromkeys(spec.group for spec in FAULTS.values()))

_LOOP_S = 5 * MINUTE
_SHORTEST_FAULT_S = _LOOP_S + 10  # long enough to meet a cycle, whose time varies by seconds
_PAUSE_S = 10 * MINUTE  # between two faults of one kind
_INTO_SUSPEND_S = 7 * MINUTE  # by then the rig has read that the pump is suspended
_PAST_THE_LOG_MIN = 30 * 60  # by then the pump's history holds neither the suspend nor its resume
_PAST_THE_LOG_SHARE = 0.3  # of the faults that start in a suspend
_NEAR_LOW_SHARE = 0.7  # of the faults that seek out a low
_VARIANTS = 10**6


class LoopFault(NamedTuple):
    """One occurrence of a fault.

    Attributes:
        name: Its key in `FAULTS`.
        start: When it comes into force, in seconds since 1970.
        end: When it is over.
        variant: A random number, from which `pick` chooses its details.
        target: The typed treatment that it changes, if it is an edit.
    """

    name: str
    start: int
    end: int
    variant: int
    target: TrueTreatment | None = None

    def pick(self, choices: Sequence[T]) -> T:
        """Choose a detail of this occurrence, such as its size. Every call makes the same choice."""
        return choices[self.variant % len(choices)]


class _Placement(NamedTuple):
    start: int
    target: TrueTreatment | None = None


def fault_names(words: str, sources: Collection[str]) -> tuple[str, ...]:
    """Read the value of `--faults`.

    Args:
        words: Faults, groups or `all`, with commas between them.
        sources: The sources that the daemon follows. A group, like `all`, gives only the faults that suit them.

    Returns:
        The names of the chosen faults, in the order of `FAULTS`.

    Raises:
        GlucastError: If a word is unknown, or names a fault that needs another source.
    """
    possible = [name for name, spec in FAULTS.items() if set(spec.needs) <= set(sources)]
    chosen: set[str] = set()
    for word in map(str.strip, words.split(",")):
        if word == "all":
            chosen.update(possible)
        elif word in GROUPS:
            chosen.update(name for name in possible if FAULTS[name].group == word)
        elif word in possible:
            chosen.add(word)
        elif word in FAULTS:
            raise GlucastError(f"the fault {word} needs --sources {','.join(FAULTS[word].needs)}")
        else:
            known = ", ".join(["all", *GROUPS, *FAULTS])
            raise GlucastError(f"{word!r} is no fault of a loop; there are {known}")
    return tuple(name for name in FAULTS if name in chosen)


def plan_faults(names: Sequence[str], truth: GroundTruth, seed: int, span: range) -> list[LoopFault]:
    """Place each named fault at least once in a span of time, if there is room, and give them all by their starts.

    Each kind has a generator of its own, so choosing one more kind moves none of the others. Faults of different kinds
    may overlap.
    """
    faults: list[LoopFault] = []
    for name in names:
        rng = Random(f"{name} {seed}")
        count = max(round(len(span) / DAY / FAULTS[name].every_days), 1)
        drawn = [_draw_fault(name, truth, span, rng) for _ in range(count)]
        free_from = span.start
        for fault in sorted(filter(None, drawn), key=lambda fault: fault.start):
            if fault.start >= free_from:
                faults.append(fault)
                free_from = fault.end + _PAUSE_S
    return sorted(faults, key=lambda fault: fault.start)


def _draw_fault(name: str, truth: GroundTruth, span: range, rng: Random) -> LoopFault | None:
    spec = FAULTS[name]
    minutes = rng.randint(*spec.minutes)
    if spec.near == "suspend" and rng.random() < _PAST_THE_LOG_SHARE:
        minutes = _PAST_THE_LOG_MIN
    quarter_of_span_s = len(span) // 4
    length_s = max(min(minutes * MINUTE, quarter_of_span_s), _SHORTEST_FAULT_S)
    possible_starts = span[: -length_s - _LOOP_S]  # a cycle must follow the fault's end
    candidates = _list_placements(spec.near, truth, possible_starts, length_s, rng)
    placements = [placement for placement in candidates if placement.start in possible_starts]
    if not placements:
        return None
    start, target = rng.choice(placements)
    return LoopFault(name, start, end=start + length_s, variant=rng.randrange(_VARIANTS), target=target)


def _list_placements(near: str, truth: GroundTruth, starts: range, length_s: int, rng: Random) -> list[_Placement]:
    if near == "start":
        return [_Placement(starts.start)]
    if near == "suspend":
        return [_Placement(each.time + _INTO_SUSPEND_S) for each in truth.pump_log if each.kind == SUSPEND]
    if near == "typed":
        delay_s = rng.randint(3, 60) * MINUTE
        return [_Placement(each.typed_at + delay_s, each) for each in truth.typed]
    if near == "meal":
        delay_s = rng.randint(3, 10) * MINUTE
        return [_Placement(each.typed_at + delay_s, each) for each in truth.typed if each.kind == CARBS]
    if not starts:
        return []
    lead_s = round(length_s * rng.uniform(0.3, 1.2))  # a low then comes within the fault, or just after it
    before_lows = []
    if near == "low" and rng.random() < _NEAR_LOW_SHARE:
        low_times = [cycle.time for cycle in truth.cycles if cycle.mg_dl and cycle.mg_dl < LOW_MG_DL]
        before_lows = [time - lead_s for time in low_times if time - lead_s in starts]
    return [_Placement(rng.choice(before_lows or starts))]
