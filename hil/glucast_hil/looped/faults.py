"""Which faults befall a looped life, and when. The same seed gives the same plan."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from random import Random
from typing import NamedTuple, TypeVar

from glucast.errors import GlucastError
from glucast.events import DAY, LOW_MG_DL, MINUTE
from glucast_hil.looped.records import CARBS, SUSPEND, Life, Record

T = TypeVar("T")


class FaultSpec(NamedTuple):
    group: str
    every_days: float
    shortest_min: int = 5
    longest_min: int = 5
    near: str = ""  # what it seeks out: a `low`, a `suspend`, a `typed` row or a typed `meal`
    needs: tuple[str, ...] = ()  # the sources without which the daemon could not notice it


_FOLDER = ("oref0",)
_SITE = ("nightscout",)
_BOTH = (*_FOLDER, *_SITE)
FAULTS = {
    "source-added": FaultSpec("sources", float("inf"), 60, 600, needs=_BOTH),
    "source-removed": FaultSpec("sources", 8, 30, 480, needs=_BOTH),
    "site-late": FaultSpec("sources", 6, 60, 300),
    "site-down": FaultSpec("sources", 6, 10, 300),
    "site-cut-off": FaultSpec("sources", 6, 10, 300, needs=_SITE),
    "rig-offline": FaultSpec("sources", 6, 20, 400),
    "rig-off": FaultSpec("sources", 10, 60, 480),
    "rig-off-over-resume": FaultSpec("sources", 15, 120, 180, near="suspend"),
    "history-missing": FaultSpec("history", 5, 5, 90),
    "history-half-written": FaultSpec("history", 3, 5, 15),
    "history-old": FaultSpec("history", 6, 5, 60),
    "history-frozen": FaultSpec("history", 8, 30, 180),
    "history-cut-short": FaultSpec("history", 6, 5, 90),
    "history-hole": FaultSpec("history", 5, 5, 240),
    "close-microboluses": FaultSpec("history", 4, 60, 240),
    "repeated-uploads": FaultSpec("edits", 5, 30, 300),
    "edited-amount": FaultSpec("edits", 4, near="typed"),
    "edited-time": FaultSpec("edits", 4, near="typed"),
    "deleted-treatment": FaultSpec("edits", 4, near="typed"),
    "deleted-upload": FaultSpec("edits", 6),
    "negative-carbs": FaultSpec("edits", 5, near="meal"),
    "absurd-meal": FaultSpec("edits", 10, 30, 720, near="low"),
    "travel-east": FaultSpec("clocks", 30, 480, 2880),
    "travel-west": FaultSpec("clocks", 30, 480, 2880),
    "wrong-offset": FaultSpec("clocks", 10, 20, 150),
    "clock-step": FaultSpec("clocks", 8, 10, 120),
    "far-future-row": FaultSpec("clocks", 8, 60, 1440),
    "misdated-readings": FaultSpec("sensor", 5, 60, 90, near="low"),
    "sensor-gap": FaultSpec("sensor", 4, 20, 150, near="low"),
    "slow-feed": FaultSpec("sensor", 8, 120, 480, near="low"),
    "kill": FaultSpec("daemon", 1),
    "daemon-down": FaultSpec("daemon", 8, 10, 400),
}
GROUPS = tuple(dict.fromkeys(spec.group for spec in FAULTS.values()))
_PAST_THE_LOG_MIN = 30 * 60  # by then the pump's history holds neither the suspend nor its resume


class Fault(NamedTuple):
    name: str
    start: int
    end: int
    variant: int
    target: Record | None = None

    def pick(self, forms: Sequence[T]) -> T:
        """Give the form that this strike takes."""
        return forms[self.variant % len(forms)]


def fault_names(words: str, sources: Collection[str]) -> tuple[str, ...]:
    """Read names and groups with commas between them. A group, like `all`, has only what suits the sources."""
    possible = [name for name, spec in FAULTS.items() if set(spec.needs) <= set(sources)]
    chosen: set[str] = set()
    for word in map(str.strip, words.split(",")):
        if word == "all" or word in GROUPS:
            chosen.update(name for name in possible if word in ("all", FAULTS[name].group))
        elif word in possible:
            chosen.add(word)
        elif word in FAULTS:
            raise GlucastError(f"the fault {word} needs --sources {','.join(FAULTS[word].needs)}")
        else:
            raise GlucastError(f"{word!r} is no fault of a loop; there are {', '.join(('all', *GROUPS, *FAULTS))}")
    return tuple(name for name in FAULTS if name in chosen)


def plan(names: Sequence[str], life: Life, seed: int, span: range) -> list[Fault]:
    """Place each fault at least once in a span of time, where the life has room. No fault moves another."""
    faults: list[Fault] = []
    for name in names:
        rng = Random(f"{name} {seed}")
        count = max(round(len(span) / DAY / FAULTS[name].every_days), 1)
        strikes = filter(None, (_strike(name, life, span, rng) for _ in range(count)))
        free_from = span.start
        for fault in sorted(strikes, key=lambda fault: fault.start):
            if fault.start >= free_from:
                faults.append(fault)
                free_from = fault.end + 10 * MINUTE
    return sorted(faults, key=lambda fault: fault.start)


def _strike(name: str, life: Life, span: range, rng: Random) -> Fault | None:
    spec = FAULTS[name]
    minutes = rng.randint(spec.shortest_min, spec.longest_min)
    if spec.near == "suspend" and rng.random() < 0.3:
        minutes = _PAST_THE_LOG_MIN
    length_s = max(min(minutes * MINUTE, len(span) // 4), 5 * MINUTE + 10)  # the shortest still meets a loop
    starts = span[: -length_s - 5 * MINUTE]
    places: list[tuple[int, Record | None]] = []
    if spec.near == "suspend":
        places = [(record.time + 7 * MINUTE, None) for record in life.log if record.kind == SUSPEND]
    elif spec.near in ("typed", "meal"):
        delay_s = rng.randint(3, 10 if spec.near == "meal" else 60) * MINUTE
        places = [(row.typed_at + delay_s, row) for row in life.typed if spec.near == "typed" or row.kind == CARBS]
    elif name == "source-added":
        places = [(span.start, None)]
    elif starts:
        lead_s = round(length_s * rng.uniform(0.3, 1.2))
        lows = [loop.time - lead_s for loop in life.loops if loop.mg_dl and loop.mg_dl < LOW_MG_DL]
        lows = [start for start in lows if start in starts] if spec.near and rng.random() < 0.7 else []
        places = [(rng.choice(lows or starts), None)]
    places = [place for place in places if place[0] in starts]
    if not places:
        return None
    start, target = rng.choice(places)
    return Fault(name, start, start + length_s, rng.randrange(10**6), target)
