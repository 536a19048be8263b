"""The copies of unpacked archives in /opt/glucast. Each is a folder of its own, which never changes once it is made."""

from __future__ import annotations

import hashlib
import os
import shutil
import stat
import tempfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from glucast.errors import GlucastError
from glucast.formats.archive_format import MANIFEST_NAME, ArchiveManifest, read_manifest, sha256_of, write_manifest
from glucast_edge import system_paths
from glucast_edge.install.changes import make_folder, writing

_PREFIX = "build-"
_SPARE_BYTES = 20 * 2**20  # the loop stops if it cannot write its files
_BLOCK_BYTES = 4096
_KERNEL_PROCESSOR = Path("/proc/sys/kernel/arch")  # unlike uname, it is true under an emulator too
# The targets whose archives run on a kernel, the best first, by how the name of its processor starts.
_TARGETS_OF_PROCESSOR = {
    ("armv6",): ("pi-zero",),
    ("armv7", "armv8"): ("pi32", "pi-zero"),
    ("aarch64",): ("pi64", "jetson", "pi32", "pi-zero"),
    ("i686", "x86_64"): ("edison",),
}


def check_board(manifest: ArchiveManifest) -> None:
    """Refuse an archive for another board, which may start and then die at an instruction that this one lacks."""
    processor = _processor()
    for names, targets in _TARGETS_OF_PROCESSOR.items():
        if processor.startswith(names) and manifest.target not in targets:
            raise GlucastError(
                f"this archive is for the target {manifest.target}, and this board's processor is {processor}: "
                f"build one with `glucast pack --target {targets[0]}`"
            )


def install_build(archive: Path, manifest: ArchiveManifest) -> Path:
    """Give a folder on the disk that holds exactly a manifest's files. An intact one that is there already will do.

    Raises:
        GlucastError: If a file of the unpacked archive is missing or damaged, or the disk has no room.
    """
    build = next((build for build in _builds() if _is_copy(build, manifest)), None) or _copy(archive, manifest)
    os.sync()  # one sync spares an SD card thousands
    return build


def read_file(archive: Path, manifest: ArchiveManifest, name: str) -> bytes:
    """Read a file of an unpacked archive, or raise `GlucastError` if it is not as the manifest says."""
    try:
        data = (archive / name).read_bytes()
    except OSError as error:
        raise _damaged(archive / name, error.strerror or "unreadable") from error
    if hashlib.sha256(data).hexdigest() != manifest.files[name]:
        raise _damaged(archive / name, "its checksum is wrong")
    return data


def remove_builds(keep: Collection[Path] = ()) -> None:
    """Delete every build but those that hold one of the paths in `keep`."""
    for build in _builds():
        if not any(path.is_relative_to(folder) for path in keep for folder in (build, build.resolve())):
            shutil.rmtree(build, ignore_errors=True)
    with suppress(OSError):
        system_paths.PROGRAM_FOLDER.rmdir()


def _processor() -> str:
    try:
        return _KERNEL_PROCESSOR.read_text().strip()
    except OSError:  # before Linux 6.1
        return os.uname().machine


def _builds() -> list[Path]:
    return sorted(system_paths.PROGRAM_FOLDER.glob(f"{_PREFIX}*"))


def _is_copy(build: Path, manifest: ArchiveManifest) -> bool:
    try:
        return read_manifest(build) == manifest and all(
            sha256_of(build / name) == digest for name, digest in manifest.files.items()
        )
    except (GlucastError, OSError):
        return False


def _copy(archive: Path, manifest: ArchiveManifest) -> Path:
    sizes = {name: _size(archive / name) for name in manifest.files}
    make_folder(system_paths.PROGRAM_FOLDER)
    _check_room(sum(sizes.values()) + len(sizes) * _BLOCK_BYTES)
    with writing(system_paths.PROGRAM_FOLDER):
        build = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=system_paths.PROGRAM_FOLDER)).resolve()
        for name in manifest.files:
            copy = build / name
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(read_file(archive, manifest, name))
            copy.chmod(0o755 if (archive / name).stat().st_mode & stat.S_IXUSR else 0o644)
        if manifest.model:
            (build / manifest.model).chmod(0o600)  # a person's own model is health data
        write_manifest(build, manifest)
        (build / MANIFEST_NAME).chmod(0o644)
        for folder, _, _ in os.walk(build):
            Path(folder).chmod(0o755)
    return build


def _size(file: Path) -> int:
    if not file.is_file():
        raise _damaged(file, "it is missing")
    return file.stat().st_size


def _check_room(needed_bytes: int) -> None:
    free_bytes = shutil.disk_usage(system_paths.PROGRAM_FOLDER).free
    if free_bytes < needed_bytes + _SPARE_BYTES:
        raise GlucastError(
            f"{system_paths.PROGRAM_FOLDER}: the disk is too full: glucast needs {needed_bytes >> 20} MB and leaves "
            f"{_SPARE_BYTES >> 20} MB for the loop, but only {free_bytes >> 20} MB are free"
        )


def _damaged(file: Path, fault: str) -> GlucastError:
    return GlucastError(f"{file}: {fault}; unpack the archive again, or copy it to the rig again if tar complains")
