"""Packing a board's folder into one file. The same glucast, packages and model always give the same bytes."""

from __future__ import annotations

import gzip
import io
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from glucast.errors import GlucastError
from glucast.files import replacing
from glucast.model.bundle import load_bundle
from glucast_convert.packing.debian import check_workstation
from glucast_convert.packing.folder import build_folder
from glucast_convert.packing.model import check_model
from glucast_convert.packing.ports import PORTS

LARGEST_BYTES = 40_000_000

_PROGRAM_FOLDERS = ("bin", "libexec")
_FILE_TIME = 946_684_800  # the start of 2000; tar warns of a time in the future, and of 1970
_GZIP_LEVEL = 6  # 9 takes several times as long, to save under 1%


class PackedArchive(NamedTuple):
    """What `pack` wrote.

    Attributes:
        size_bytes: The size of the file.
        unpacked_bytes: The size of the files in it.
        notes: Sentences for the user.
    """

    size_bytes: int
    unpacked_bytes: int
    notes: tuple[str, ...]


def pack(
    target: str,
    output: Path,
    model: Path | None = None,
    mirror: str | None = None,
    progress: Callable[[str], None] = lambda step: None,
) -> PackedArchive:
    """Write the archive for a board, whole or not at all.

    Args:
        target: A board in `PORTS`.
        output: The `.tar.gz` file to write.
        model: A bundle to put in it.
        mirror: The URL of a Debian mirror, or None for the one in this computer's apt settings.
        progress: Called with a word as each step begins.

    Raises:
        GlucastError: The model cannot run on the board, this computer cannot build the archive, a download fails, or
            the result is larger than `LARGEST_BYTES` or cannot be written.
    """
    notes = _check_model_file(model, target) if model else []
    if not PORTS[target].has_security_updates:
        notes.append(f"Debian 12 has no security updates for {PORTS[target].architecture}, which this archive is from.")
    check_workstation()

    with replacing(output, "wb") as file:  # opened first, so that a bad path costs no download
        try:
            with tempfile.TemporaryDirectory(prefix="glucast-") as scratch:
                top = build_folder(Path(scratch).resolve(), target, model, mirror, progress)
                unpacked_bytes = sum(path.stat().st_size for path in top.rglob("*") if path.is_file())
                progress("Compressing")
                data = _compress(top)
        except OSError as error:
            raise GlucastError(f"cannot build the archive: {error}") from error
        if len(data) > LARGEST_BYTES:
            advice = ": leave out --model, and copy the bundle to the rig by itself" if model else ""
            raise GlucastError(
                f"the archive would be {len(data) / 1e6:.1f} MB, and the limit is {LARGEST_BYTES / 1e6:.0f} MB{advice}"
            )
        file.write(data)
    return PackedArchive(len(data), unpacked_bytes, tuple(notes))


def _check_model_file(model: Path, target: str) -> list[str]:
    bundle = load_bundle(model)
    try:
        return check_model(bundle, target)
    except GlucastError as error:
        raise GlucastError(f"{model}: {error}") from error


def _compress(top: Path) -> bytes:
    """Give the folder as a `.tar.gz` that holds nothing of this computer: no owner, no umask and no time."""
    compressed = io.BytesIO()
    with (
        gzip.GzipFile(fileobj=compressed, mode="wb", compresslevel=_GZIP_LEVEL, mtime=0) as stream,
        tarfile.open(fileobj=stream, mode="w", format=tarfile.GNU_FORMAT) as tar,
    ):
        for path in sorted([top, *top.rglob("*")]):
            member = tarfile.TarInfo(path.relative_to(top.parent).as_posix())
            member.mtime = _FILE_TIME
            member.uname = member.gname = "root"
            if path.is_dir():
                member.type = tarfile.DIRTYPE
                member.mode = 0o755
                tar.addfile(member)
            else:
                data = path.read_bytes()
                member.size = len(data)
                member.mode = 0o755 if path.relative_to(top).parts[0] in _PROGRAM_FOLDERS else 0o644
                tar.addfile(member, io.BytesIO(data))
    return compressed.getvalue()
