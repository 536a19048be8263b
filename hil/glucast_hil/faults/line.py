"""Faults of one exchange on the serial line. Each leaves the request pending, for the device to finish.

Damage destroys one frame. The replay knows that it did, so it sends again at once, and waits out no timeout.
A disturbance is any other trouble with the line or the device.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from random import Random

from glucast_bridge.framing import END, LONGEST_PACKET
from glucast_hil.targets.device import Device

_FLIPPED_BIT_COUNTS = (1, 1, 2, 3, 8)
_LONGEST_NOISE_BYTES = (2, 20, 3 * LONGEST_PACKET)  # each burst has one of these as its limit
_TRAILING_NOISE_BYTES = 8  # it is shorter than this
_MOST_REPEATS = 3
_MOST_SPLITS = 3
_STALL_S = 0.5
_MOST_STALLED_REQUESTS = 4000  # their replies overflow any port's buffer
_FULL_LINE_PAUSE_S = 0.02
_UNPLUGGED_S = (0.01, 0.1)  # the least and the most

Damage = Callable[[bytes, Random], bytes]  # from an intact frame to what arrives in its place


def _flip_bits(frame: bytes, rng: Random) -> bytes:
    """Flip from 1 to 8 bits of the frame."""
    bits = rng.sample(range(8 * len(frame)), rng.choice(_FLIPPED_BIT_COUNTS))
    mask = sum(1 << bit for bit in bits)
    return (int.from_bytes(frame, "big") ^ mask).to_bytes(len(frame), "big")


def _drop(frame: bytes, rng: Random) -> bytes:
    """Lose the whole frame, or a run of its bytes."""
    # A remnant keeps its first delimiter, or two of them might join into a whole frame.
    start, stop = sorted(rng.sample(range(1, len(frame) + 1), 2))
    return rng.choice((b"", frame[:start] + frame[stop:]))


def _add_noise(frame: bytes, rng: Random) -> bytes:
    """Put a burst inside the frame, at times longer than any frame, and another between it and the next."""
    offset = rng.randrange(1, len(frame))
    longest_bytes = rng.choice(_LONGEST_NOISE_BYTES)
    inside = rng.randbytes(rng.randint(1, longest_bytes))
    trailing = rng.randbytes(rng.randrange(_TRAILING_NOISE_BYTES))
    return frame[:offset] + inside + frame[offset:] + trailing


REQUEST_DAMAGE: dict[str, Damage] = {"flipped-bits": _flip_bits, "dropped-frame": _drop, "noise": _add_noise}
REPLY_DAMAGE: dict[str, Damage] = {"flipped-bits": _flip_bits, "lost-ack": _drop, "noise": _add_noise}


def damage_frame(frame: bytes, damage: Damage, rng: Random) -> bytes:
    """Return a damaged frame. It never holds the intact one, even with the delimiters of its neighbours."""
    while True:
        damaged = damage(frame, rng)
        if frame not in END + damaged + END:
            return damaged


def damage_request(device: Device, name: str, rng: Random) -> None:
    """Write the device's pending request, with the damage that has this name in `REQUEST_DAMAGE`."""
    device.port.write(damage_frame(device.request, REQUEST_DAMAGE[name], rng))


def damage_reply(device: Device, name: str, rng: Random) -> None:
    """Send the pending request intact, and give its reply the damage that has this name in `REPLY_DAMAGE`."""
    device.receive_damaged_reply(damage_frame(device.fetch_reply(), REPLY_DAMAGE[name], rng))


def _repeat(device: Device, rng: Random) -> None:
    """Send spare copies of the request, so that it arrives up to four times."""
    for _ in range(rng.randint(1, _MOST_REPEATS)):
        device.write_request()


def _split(device: Device, rng: Random) -> None:
    """Have the request written in pieces, with pauses between them."""
    offsets = rng.sample(range(1, len(device.request)), rng.randint(1, _MOST_SPLITS))
    device.split_at = tuple(sorted(offsets))


def _read_slowly(device: Device, _rng: Random) -> None:
    """Have the reply read one byte at a time."""
    device.reads_slowly = True


def _stall(device: Device, _rng: Random) -> None:
    """Go on sending, and read nothing, until the daemon has nowhere to put its replies."""
    until_s = time.monotonic() + _STALL_S
    requests = 0
    while time.monotonic() < until_s:
        requests += 1
        if requests > _MOST_STALLED_REQUESTS or not device.write_request():
            time.sleep(_FULL_LINE_PAUSE_S)
    device.discard_replies(quiet_s=device.port.resend_s)


def _pull_cable(device: Device, rng: Random) -> None:
    """Unplug the port with the reply on its way, or in the middle of the request."""
    if rng.random() < 0.5:
        device.write_request()
    else:
        device.port.write(device.request[: rng.randrange(1, len(device.request) - 1)])
    device.port.replug(rng.uniform(*_UNPLUGGED_S))


def _reboot(device: Device, rng: Random) -> None:
    """Reboot the device with the reply on its way, or before the request goes out. Its numbering starts again."""
    if rng.random() < 0.5:
        device.write_request()
    device.reboot()
    device.prepare_request_again()


DISTURBANCES: dict[str, Callable[[Device, Random], None]] = {
    "repeated-frame": _repeat,
    "split-frame": _split,
    "slow-reader": _read_slowly,
    "stalled-reader": _stall,
    "pulled-cable": _pull_cable,
    "device-reboot": _reboot,
}
