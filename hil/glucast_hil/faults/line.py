"""What can happen to one exchange. Each fault leaves the request pending, for the device to finish.

The replay is the line, and knows which frames it destroyed. So it sends again at once, and waits out no timeout.
"""

from __future__ import annotations

import time
from random import Random
from typing import Callable

from glucast_bridge.framing import END, LONGEST_PACKET
from glucast_hil.replay.device import Device

_STALL_S = 0.5
_MOST_STALLED_REQUESTS = 4000  # their replies overflow any port's buffer


def _flip_bits(frame: bytes, dice: Random) -> bytes:
    mask = sum(1 << bit for bit in dice.sample(range(8 * len(frame)), dice.choice((1, 1, 2, 3, 8))))
    return (int.from_bytes(frame, "big") ^ mask).to_bytes(len(frame), "big")


def _drop(frame: bytes, dice: Random) -> bytes:
    """All of it, or a run of its bytes. The first delimiter stays, or two remnants might join into a whole frame."""
    start, stop = sorted(dice.sample(range(1, len(frame) + 1), 2))
    return dice.choice((b"", frame[:start] + frame[stop:]))


def _add_noise(frame: bytes, dice: Random) -> bytes:
    """A burst inside the frame, at times longer than any frame, and another between it and the next."""
    at, longest = dice.randrange(1, len(frame)), dice.choice((2, 20, 3 * LONGEST_PACKET))
    return frame[:at] + dice.randbytes(dice.randint(1, longest)) + frame[at:] + dice.randbytes(dice.randrange(8))


Damage = Callable[[bytes, Random], bytes]
REQUEST_DAMAGE: dict[str, Damage] = {"flipped-bits": _flip_bits, "dropped-frame": _drop, "noise": _add_noise}
REPLY_DAMAGE: dict[str, Damage] = {"flipped-bits": _flip_bits, "lost-ack": _drop, "noise": _add_noise}


def damaged(frame: bytes, damage: Damage, dice: Random) -> bytes:
    """Never the intact frame, even with the delimiters of its neighbours."""
    while frame in END + (rest := damage(frame, dice)) + END:
        pass
    return rest


def damage_request(device: Device, name: str, dice: Random) -> None:
    device.port.write(damaged(device.request, REQUEST_DAMAGE[name], dice))


def damage_reply(device: Device, name: str, dice: Random) -> None:
    device.hear_damaged(damaged(device.fetch_reply(), REPLY_DAMAGE[name], dice))


def _repeat(device: Device, dice: Random) -> None:
    for _ in range(dice.randint(1, 3)):
        device.deliver()


def _split(device: Device, dice: Random) -> None:
    device.cuts = tuple(sorted(dice.sample(range(1, len(device.request)), dice.randint(1, 3))))


def _read_slowly(device: Device, _: Random) -> None:
    device.reads_slowly = True


def _stall(device: Device, _: Random) -> None:
    """Go on asking, and read nothing, until the daemon has nowhere to put its replies."""
    until_s, requests = time.monotonic() + _STALL_S, 0
    while time.monotonic() < until_s:
        requests += 1
        if requests > _MOST_STALLED_REQUESTS or not device.deliver():
            time.sleep(0.02)
    device.discard_replies(quiet_s=device.port.resend_s)


def _pull_cable(device: Device, dice: Random) -> None:
    """In the middle of the request, or with its reply on the way."""
    if dice.random() < 0.5:
        device.deliver()
    else:
        device.port.write(device.request[: dice.randrange(1, len(device.request) - 1)])
    device.port.replug(dice.uniform(0.01, 0.1))


def _reboot(device: Device, dice: Random) -> None:
    """Before the request goes out, or after it and before its reply is read."""
    if dice.random() < 0.5:
        device.deliver()
    device.reboot()
    device.ask_again()


DISTURBANCES: dict[str, Callable[[Device, Random], None]] = {
    "repeated-frame": _repeat,
    "split-frame": _split,
    "slow-reader": _read_slowly,
    "stalled-reader": _stall,
    "pulled-cable": _pull_cable,
    "device-reboot": _reboot,
}
