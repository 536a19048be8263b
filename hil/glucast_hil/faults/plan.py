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
    "line": tuple({**REQUEST_DAMAGE, **REPLY_DAMAGE, **DISTURBANCES}),
    "board": tuple(BOARD_FAULTS),
    "data": tuple(DATA_FAULTS),
}
NAMES = tuple(name for names in GROUPS.values() for name in names)
HIGHEST_RATE = 0.5

_COMMON = ("repeated-frame", "split-frame")  # each strikes a quarter as often as damage does
# The rest cost real time, so each strikes this often in a replay of any length.
_STRIKES = {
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


class Fault(NamedTuple):
    position: int  # of the event that it strikes
    name: str
    variant: int = 0  # for damage, 0 is the request and 1 the reply; other faults take their forms in turn


@dataclass(frozen=True)
class Faults:
    names: tuple[str, ...] = ()
    seed: int = 0
    rate: float = 0.05  # the share of frames that are damaged, in each direction
    kills: int = 4

    @classmethod
    def named(cls, words: str, seed: int = 0, rate: float = 0.05, kills: int = 4, *, on_port: bool = False) -> Faults:
        """From names and groups with commas between them. `all` is all that can be done here."""
        if not 0 <= rate <= HIGHEST_RATE:
            raise GlucastError(f"the share of damaged frames must be from 0 to {HIGHEST_RATE}, not {rate}")
        chosen: set[str] = set()
        for word in map(str.strip, words.split(",")):
            if word == "all":
                chosen.update(name for name in NAMES if not _obstacle(name, on_port))
            elif word in GROUPS or word in NAMES:
                chosen.update(GROUPS.get(word, [word]))
            else:
                raise GlucastError(f"no fault is named {word!r}; give all, {', '.join([*GROUPS, *NAMES])}")
        faults = cls(tuple(name for name in NAMES if name in chosen), seed, rate, kills)
        faults.check_possible(on_port)
        return faults

    def check_possible(self, on_port: bool) -> None:
        for name in self.names:
            if obstacle := _obstacle(name, on_port):
                raise GlucastError(f"the fault {name} {obstacle}")

    def dice(self, *purpose: object) -> Random:
        """Each purpose has dice of its own, so that leaving out one fault moves no other."""
        return Random(repr((self.seed, *purpose)))

    def plan(self, events: int, person: str) -> list[Fault]:
        """The faults of the line and the board, in the order in which they strike."""
        plan = self._damage(events, self.dice(person, "damage"))
        for name in self.names:
            dice = self.dice(person, name)
            if name in _COMMON:
                positions = [position for position in range(events) if dice.random() < self.rate / 4]
            else:
                count = self.kills if name == "kill" else _STRIKES.get(name, 0)
                positions = sorted(dice.choices(range(max(events - 1, 1)), k=count))
            if name == "device-reboot":  # twice in a row, two events get the same sequence number
                positions += [positions[0] + 1]
            first = dice.randrange(60)
            plan += [Fault(position, name, first + turn) for turn, position in enumerate(positions)]
        return sorted(plan, key=lambda fault: fault.position)

    def _damage(self, events: int, dice: Random) -> list[Fault]:
        """Every frame runs the same risk, those that are sent again included."""
        request, reply = ([name for name in table if name in self.names] for table in (REQUEST_DAMAGE, REPLY_DAMAGE))
        plan = []
        for position in range(events):
            while True:
                if request and dice.random() < self.rate:
                    plan.append(Fault(position, dice.choice(request), 0))
                elif reply and dice.random() < self.rate:
                    plan.append(Fault(position, dice.choice(reply), 1))
                else:
                    break
        return plan


def _obstacle(name: str, on_port: bool) -> str | None:
    if on_port and name in BOARD_FAULTS:
        return "needs a daemon that the replay starts itself, so it cannot be used with --port"
    return "needs Linux" if name == "full-disk" and not sys.platform.startswith("linux") else None
