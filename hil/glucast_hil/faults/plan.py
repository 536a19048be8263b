"""Which faults a replay injects, and where. The same seed gives the same plan."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

from glucast.errors import GlucastError
from glucast_hil.faults.board import BOARD_FAULTS
from glucast_hil.faults.data import DATA_FAULTS
from glucast_hil.faults.line import DISTURBANCES, REPLY_DAMAGE, REQUEST_DAMAGE

GROUPS = {
    "line": tuple(REQUEST_DAMAGE | REPLY_DAMAGE | DISTURBANCES),
    "board": tuple(BOARD_FAULTS),
    "data": tuple(DATA_FAULTS),
}
NAMES = GROUPS["line"] + GROUPS["board"] + GROUPS["data"]

# The two variants of damage to a frame.
ON_REQUEST = 0
ON_REPLY = 1

_HIGHEST_RATE = 0.5
_FREQUENT = ("repeated-frame", "split-frame")
_FREQUENT_RATE_FRACTION = 0.25  # each of those is so much rarer than damage
# These cost real time, so each is injected this often in a replay of any length.
_COUNTS = {
    "slow-reader": 2,
    "stalled-reader": 1,
    "pulled-cable": 2,
    "device-reboot": 3,
    "power-cut": 2,
    "freeze": 1,
    "full-disk": 2,
    "damaged-store": 1,
    "clock-jump": 2,
}
_FIRST_VARIANTS = 60  # a multiple of each fault's number of forms, so that every form is as likely to come first


class PlannedFault(NamedTuple):
    """One fault at one place in a replay.

    Attributes:
        position: The index of the event at which it is injected.
        name: One of `NAMES`.
        variant: For damage, `ON_REQUEST` or `ON_REPLY`. Other faults count it up, and take their forms in turn.
    """

    position: int
    name: str
    variant: int = 0


@dataclass(frozen=True)
class FaultSettings:
    """The faults that a replay is to inject. By default there are none.

    Attributes:
        names: The chosen faults, in the order of `NAMES`.
        seed: Decides where they fall, and their details.
        rate: The probability that a frame is damaged, in either direction.
        kills: How often the fault `kill` is injected.
    """

    names: tuple[str, ...] = ()
    seed: int = 0
    rate: float = 0.05
    kills: int = 4

    @classmethod
    def parse(
        cls, text: str, seed: int = 0, rate: float = 0.05, kills: int = 4, *, on_port: bool = False
    ) -> FaultSettings:
        """Make settings from the value of `--faults`.

        Args:
            text: Names and groups, with commas between them. `all` stands for every fault that is possible here.
            seed: As the attribute.
            rate: As the attribute.
            kills: As the attribute.
            on_port: Whether the daemon is running already, which rules out the faults of the board.

        Raises:
            GlucastError: If a fault is unknown or impossible here, or the rate is out of range.
        """
        if not 0 <= rate <= _HIGHEST_RATE:
            raise GlucastError(f"the share of damaged frames must be from 0 to {_HIGHEST_RATE}, not {rate}")
        chosen: set[str] = set()
        for word in map(str.strip, text.split(",")):
            if word == "all":
                chosen.update(name for name in NAMES if not _why_impossible(name, on_port))
            elif word in GROUPS:
                chosen.update(GROUPS[word])
            elif word in NAMES:
                chosen.add(word)
            else:
                raise GlucastError(f"no fault is named {word!r}; give all, {', '.join([*GROUPS, *NAMES])}")
        settings = cls(tuple(name for name in NAMES if name in chosen), seed, rate, kills)
        settings.check_possible(on_port)
        return settings

    def check_possible(self, on_port: bool) -> None:
        """Raise `GlucastError` if a chosen fault cannot be injected on this system, or through a port."""
        for name in self.names:
            if reason := _why_impossible(name, on_port):
                raise GlucastError(f"the fault {name} {reason}")

    def make_rng(self, person: str, purpose: str) -> Random:
        """Return random numbers for one person and purpose alone, so that leaving out one fault moves no other."""
        return Random(repr((self.seed, person, purpose)))

    def plan(self, event_count: int, person: str) -> list[PlannedFault]:
        """Place the faults of the line and the board among so many events, and return them in the order of position."""
        plan = self._plan_damage(event_count, self.make_rng(person, "damage"))
        for name in self.names:
            rng = self.make_rng(person, name)
            positions = self._draw_positions(name, event_count, rng)
            first_variant = rng.randrange(_FIRST_VARIANTS)
            plan += [PlannedFault(position, name, variant) for variant, position in enumerate(positions, first_variant)]
        return sorted(plan, key=lambda fault: fault.position)

    def _draw_positions(self, name: str, event_count: int, rng: Random) -> list[int]:
        """Give no positions for damage or for a fault of the data, which are placed elsewhere."""
        if name in _FREQUENT:
            probability = self.rate * _FREQUENT_RATE_FRACTION
            return [position for position in range(event_count) if rng.random() < probability]
        count = self.kills if name == "kill" else _COUNTS.get(name, 0)
        before_last_event = range(max(event_count - 1, 1))
        positions = sorted(rng.choices(before_last_event, k=count))
        if name == "device-reboot":
            positions.append(positions[0] + 1)  # with two in a row, two events get the same sequence number
        return positions

    def _plan_damage(self, event_count: int, rng: Random) -> list[PlannedFault]:
        """Expose every frame to the same risk, including those that are sent again after damage."""
        request_names = [name for name in REQUEST_DAMAGE if name in self.names]
        reply_names = [name for name in REPLY_DAMAGE if name in self.names]
        plan = []
        for position in range(event_count):
            while True:
                if request_names and rng.random() < self.rate:
                    plan.append(PlannedFault(position, rng.choice(request_names), ON_REQUEST))
                elif reply_names and rng.random() < self.rate:
                    plan.append(PlannedFault(position, rng.choice(reply_names), ON_REPLY))
                else:
                    break  # the exchange got through
        return plan


def _why_impossible(name: str, on_port: bool) -> str | None:
    if on_port and name in BOARD_FAULTS:
        return "needs a daemon that the replay starts itself, so it cannot be used with --port"
    if name == "full-disk" and not sys.platform.startswith("linux"):
        return "needs Linux"
    return None
