"""Laying out the folder that an archive holds. docs/reference/archive.md describes it."""

from __future__ import annotations

import importlib.metadata
import importlib.util
import re
import shutil
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from tabulate import tabulate

from glucast.errors import GlucastError
from glucast.formats.archive_format import ArchiveManifest, hash_files, write_manifest
from glucast.model.bundle import BUNDLED_MODEL, load_bundle
from glucast_convert.packing.bytecode import COMPILER_PACKAGE, compile_modules
from glucast_convert.packing.debian import DebianPackage, download_packages, workstation_architecture
from glucast_convert.packing.ports import OWN_PACKAGES, PORTS, WHEELS, Wheel
from glucast_convert.packing.system import BOARD_PACKAGES, DATA_PACKAGES, LICENCE_FOLDER, SITE_FOLDER, DebianSystem
from glucast_convert.packing.wheels import download_wheels
from glucast_convert.targets import TARGETS

FOLDER_NAME = "glucast"
MODEL = "share/model.glucast"

_TEMPLATES = Path(__file__).with_name("templates")
_LICENCE_NAMES = ("LICENSE", "LICENCE", "COPYING", "NOTICE", "AUTHORS")  # how such a file's name starts
_UNUSED = (".po", ".pot", ".mo", ".ico")  # Apprise's translations and icons for Windows, which would add 0.7 MB


def build_folder(
    scratch: Path, target: str, model: Path | None, mirror: str | None, progress: Callable[[str], None]
) -> Path:
    """Build a board's folder inside the empty folder `scratch`, and give its path."""
    port = PORTS[target]
    top = scratch / FOLDER_NAME
    version = importlib.metadata.version("glucast")

    progress("Downloading")
    wheels = download_wheels([*WHEELS, port.tflite] if port.tflite else WHEELS)
    for_board = download_packages(port.architecture, BOARD_PACKAGES, mirror)
    # The workstation's port has security updates, so its certificates and time zones are newer than armel's.
    for_workstation = download_packages(workstation_architecture(), [COMPILER_PACKAGE, *DATA_PACKAGES], mirror)
    for_board += [package for package in for_workstation if package.name in DATA_PACKAGES]

    progress("Copying")
    _copy_glucast(top, version)
    _unpack_wheels(top, wheels)
    packages = DebianSystem(for_board, scratch / "debian").copy_into(top, port)
    for wheel in wheels:
        _copy_licences(top, wheel)
    _write_texts(top, target, version, packages, list(wheels))
    if model:
        shutil.copyfile(model, top / MODEL)

    progress("Compiling")
    compile_modules(top, for_workstation, scratch / "compiler")
    write_manifest(top, ArchiveManifest(target, port.machine, version, MODEL if model else None, hash_files(top)))
    return top


def _copy_glucast(top: Path, version: str) -> None:
    """Copy the packages that are running, so that a plain and an editable install give the same archive."""
    site = top / SITE_FOLDER
    for package in OWN_PACKAGES:
        source = find_package(package)
        for path in source.rglob("*"):
            relative = path.relative_to(source)
            if path.is_file() and not any(part.startswith((".", "__pycache__")) for part in relative.parts):
                _write(site / package / relative, path.read_bytes())
    # A rig converts nothing, so it has no use for the rows that the bundled model holds for that.
    bundled = site / "glucast" / BUNDLED_MODEL.resolve().relative_to(find_package("glucast"))
    replace(load_bundle(), attachments={}).save(bundled)
    metadata = f"Metadata-Version: 2.1\nName: glucast\nVersion: {version}\n"  # which `--version` reads
    _write(site / f"glucast-{version}.dist-info/METADATA", metadata.encode())
    licence = importlib.metadata.distribution("glucast").read_text("licenses/LICENSE")
    if not licence:
        raise GlucastError("this install of glucast lacks its licence: on a PC, in glucast's folder, run pip install .")
    _write(top / LICENCE_FOLDER / "glucast/LICENSE", licence.encode())


def find_package(name: str) -> Path:
    """Give the folder of one of glucast's own packages, without importing it."""
    spec = importlib.util.find_spec(name)
    assert spec and spec.origin
    return Path(spec.origin).resolve().parent


def _unpack_wheels(top: Path, wheels: Mapping[Wheel, Path]) -> None:
    for path in wheels.values():
        with zipfile.ZipFile(path) as wheel:
            wheel.extractall(top / SITE_FOLDER, [name for name in wheel.namelist() if not name.endswith(_UNUSED)])


def _copy_licences(top: Path, wheel: Wheel) -> None:
    """Copy a wheel's licence files. One that has none must name the Apache licence, as tflite-runtime does."""
    info = top / SITE_FOLDER / f"{wheel.name}-{wheel.version}.dist-info"
    texts = [path for path in info.rglob("*") if path.is_file() and _is_licence(path.relative_to(info))]
    if not texts and b"\nLicense: Apache 2.0\n" in (info / "METADATA").read_bytes():
        texts = [top / LICENCE_FOLDER / "common-licenses/Apache-2.0"]
    if not texts:
        raise GlucastError(f"{wheel.file} has no licence text to go with it")
    for path in texts:
        _write(top / LICENCE_FOLDER / wheel.name / path.name, path.read_bytes())


def _is_licence(path: Path) -> bool:
    """In a wheel's `licenses` folder, a text may have any name, as paho-mqtt's `epl-v20` does."""
    return any(part.upper().startswith(_LICENCE_NAMES) for part in path.parts)


def _write_texts(
    top: Path, target: str, version: str, packages: Sequence[DebianPackage], wheels: Sequence[Wheel]
) -> None:
    """Write the two scripts and the list of packages, from templates in which `@name` stands for a value."""
    package_rows = [(each.name, each.version, each.source, each.source_version) for each in packages]
    wheel_rows = [(each.name, each.version, each.sha256) for each in wheels]
    values = {
        "target": target,
        "description": TARGETS[target].description,
        "architecture": PORTS[target].architecture,
        "version": version,
        "find_top": (_TEMPLATES / "find_top.sh").read_text().rstrip(),
        "debian_packages": _table(("Package", "Version", "Source", "Source version"), package_rows),
        "wheels": _table(("Wheel", "Version", "SHA-256"), wheel_rows),
    }
    templates = {"bin/glucast": "glucast.sh", "bin/python3": "python3.sh", "PACKAGES.txt": "PACKAGES.txt"}
    for name, template in templates.items():
        text = (_TEMPLATES / template).read_text()
        _write(top / name, re.sub(r"@(\w+)", lambda found: values[found[1]], text).encode())


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return tabulate(rows, header, tablefmt="plain", disable_numparse=True)


def _write(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
