"""The manifest of the folder that `glucast pack` builds, which says what the folder is for and what it holds.

It is `archive.json` at the top of the folder. Under the folder's own Python, that top is `sys.prefix`.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from glucast.errors import GlucastError

FORMAT_VERSION = 1
MANIFEST_NAME = "archive.json"

_SHA256_DIGITS = 64
_BLOCK_BYTES = 2**16


@dataclass(frozen=True)
class ArchiveManifest:
    """What an archive is for, and what it holds. Every path is relative to its folder, with forward slashes.

    Attributes:
        target: The board, as `glucast pack --target` names it.
        machine: The kind of machine code in it, as `this_machine` names that under its Python.
        version: The version of glucast in it.
        model: The path of the bundle that `--model` put in it, or None.
        files: The SHA-256 in hex of every file but the manifest, by its path.
    """

    target: str
    machine: str
    version: str
    model: str | None
    files: Mapping[str, str] = field(repr=False)


def is_archive(folder: Path) -> bool:
    """Tell whether a folder has a manifest, whether or not that is damaged."""
    return (folder / MANIFEST_NAME).is_file()


def read_manifest(folder: Path) -> ArchiveManifest:
    """Read the manifest of an unpacked archive. Its paths are sure to stay inside the folder.

    Raises:
        GlucastError: It cannot be read, is damaged, or is from a newer glucast.
    """
    path = folder / MANIFEST_NAME
    try:
        return _parse(json.loads(path.read_bytes()))
    except GlucastError as error:
        raise GlucastError(f"{path}: {error}") from error
    except OSError as error:
        raise GlucastError(f"{path}: cannot read the archive's manifest: {error.strerror or error}") from error
    except (ValueError, RecursionError) as error:
        raise GlucastError(f"{path}: the archive's manifest is damaged ({error}): unpack the archive again") from error


def write_manifest(folder: Path, manifest: ArchiveManifest) -> None:
    """Write a manifest into a folder. The same manifest always gives the same bytes."""
    document = {"format_version": FORMAT_VERSION, **asdict(manifest), "files": dict(sorted(manifest.files.items()))}
    (folder / MANIFEST_NAME).write_text(json.dumps(document, indent=1) + "\n", encoding="utf-8")


def hash_files(folder: Path) -> dict[str, str]:
    """Give the `files` of a manifest for what a folder holds."""
    paths = (path for path in folder.rglob("*") if path.is_file() and path != folder / MANIFEST_NAME)
    return {path.relative_to(folder).as_posix(): sha256_of(path) for path in paths}


def sha256_of(path: Path) -> str:
    """Give a file's SHA-256 in hex."""
    import hashlib  # it loads OpenSSL, which costs the daemon megabytes

    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            digest.update(block)
    return digest.hexdigest()


def _parse(document: Any) -> ArchiveManifest:
    if not isinstance(document, dict) or type(document.get("format_version")) is not int:
        raise ValueError("it has no format_version")
    version = document["format_version"]
    if version != FORMAT_VERSION:
        raise GlucastError(f"the archive has format {version}, and this glucast reads {FORMAT_VERSION}")
    for key in ("target", "machine", "version"):
        if not isinstance(document.get(key), str):
            raise ValueError(f"it has no {key}")

    files = document.get("files")
    if not isinstance(files, dict) or not files:
        raise ValueError("it lists no files")
    for name, digest in files.items():
        if "\0" in name or {"", ".", ".."} & set(name.split("/")):
            raise ValueError(f"{name!r} is not a path inside the folder")
        if not isinstance(digest, str) or len(digest) != _SHA256_DIGITS:
            raise ValueError(f"{name!r} has no SHA-256")

    model = document.get("model")
    if model is not None and not (isinstance(model, str) and model in files):
        raise ValueError("its model is not among its files")
    return ArchiveManifest(document["target"], document["machine"], document["version"], model, files)
