"""A bundle is a trained model in one zip file. Nothing in it is pickled.

    manifest.json       the recipe, the horizons, what it was trained on, and a checksum of each other member
    arrays.npz          the scaling, the check inputs, and what each artifact should give for them
    artifacts/N         the runnable forms of the model, best first
    attachments/NAME    data that only the workstation uses

Loading checks that the parts fit one another. Whether an artifact runs on this machine is checked by runtimes/.
"""

from __future__ import annotations

import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from glucast.arrays import Array, pack, unpack
from glucast.errors import GlucastError
from glucast.features import make_recipe
from glucast.files import replacing
from glucast.forecast import check_horizon
from glucast.model.adaptation import fits, is_calibrated
from glucast.model.scaling import Scaling
from glucast.therapy.curves import InsulinCurve

FORMAT_VERSION = 2  # it adds calibration, and a bundle without that is still written as format 1
BUNDLED_MODEL = Path(__file__).parents[1] / "bundled" / "default.glucast"

_MANIFEST = "manifest.json"
_ARRAYS = "arrays.npz"
_ATTACHMENTS = "attachments/"
_ZIP_HEADER_BYTES = 30  # before the name of the first member
_MEGABYTE = 2**20
_LARGEST_UNPACKED_MB = 512  # more than a rig's memory
_LARGEST_OUTPUT_SCALE = 1e4


@dataclass(frozen=True, eq=False)
class Artifact:
    """One runnable form of a model. It maps a scaled row to the outputs that outputs.py lays out.

    Attributes:
        runtime: The name in `RUNTIMES` of the runtime that runs it.
        data: The weights or the code, in that runtime's own format.
        expected: Its outputs on the workstation for the bundle's `check_inputs`, of shape (rows, outputs).
        precision: The name of its number format, such as "float32" or "int8".
        target: The board that it was compiled for, or "any".
        tolerance: How far in mg/dL the rig's outputs may lie from `expected`.
        details: JSON for its runtime, and for `glucast inspect`.
    """

    runtime: str
    data: bytes = field(repr=False)
    expected: Array = field(repr=False)
    precision: str = "float32"
    target: str = "any"
    tolerance: float = 0.05
    details: Mapping[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        name = f"{self.runtime} {self.precision}"
        return name if self.target == "any" else f"{name} for {self.target}"


@dataclass(frozen=True)
class TrainingSpan:
    """A stretch of one person's readings that a model was fitted or selected on, and must not be scored on.

    Attributes:
        person: The name of the person.
        format: The name of the reader that read their trace.
        start: The start in seconds since 1970.
        end: The end in seconds since 1970.
        simulated: Whether a simulator made the readings.
    """

    person: str
    format: str
    start: int
    end: int
    simulated: bool = False


@dataclass(frozen=True, eq=False)
class Bundle:
    """A model and all that it needs. Get one from `load_bundle`; its fields are not public API.

    Attributes:
        model: Its name in the table of `glucast models`.
        recipe: The name and the options of its feature recipe, as `make_recipe` takes them.
        scaling: How the recipe's row becomes the model's input.
        output_min: The horizons that the model outputs, in rising order. Steps between them lie on straight lines.
        default_horizon_min: How far ahead it forecasts unless it is told otherwise.
        check_inputs: A few real scaled rows, of shape (rows, inputs), with which an artifact is checked.
        artifacts: The runnable forms of the model, best first.
        output_scale: The mg/dL for each unit of an artifact's outputs.
        curve: The insulin curve that its features were made with.
        trained_on: The readings that it has seen.
        validation: Its scores on validation data, as JSON.
        settings: How it was trained, as JSON.
        adaptation: The JSON that adaptation.py describes, or None for a model that forecasts a curve alone.
        attachments: Packed rows, targets and the like that the workstation keeps with it. The rig leaves them packed.
    """

    model: str
    recipe: Mapping[str, Any]
    scaling: Scaling = field(repr=False)
    output_min: tuple[int, ...]
    default_horizon_min: int
    check_inputs: Array = field(repr=False)
    artifacts: tuple[Artifact, ...]
    output_scale: float = 1.0
    curve: InsulinCurve = field(default_factory=InsulinCurve)
    trained_on: tuple[TrainingSpan, ...] = field(default=(), repr=False)
    validation: Mapping[str, Any] = field(default_factory=dict, repr=False)
    settings: Mapping[str, Any] = field(default_factory=dict, repr=False)
    adaptation: Mapping[str, Any] | None = field(default=None, repr=False)
    attachments: Mapping[str, bytes] = field(default_factory=dict, repr=False)

    @property
    def identity(self) -> str:
        """A checksum in eight hex digits, which changes whenever the model does."""
        described = [self.recipe, self.adaptation, self.output_min, self.output_scale, asdict(self.curve)]
        checksum = zlib.crc32(json.dumps(described, sort_keys=True).encode())
        for array in self.scaling.arrays().values():
            checksum = zlib.crc32(array.tobytes(), checksum)
        for artifact in self.artifacts:
            checksum = zlib.crc32(artifact.data, checksum)
        return f"{checksum:08x}"

    def save(self, path: Path | str) -> None:
        """Write the bundle to a file, whole or not at all. The same bundle always gives the same bytes.

        Raises:
            GlucastError: The file cannot be written.
        """
        members = _pack_members(self)
        manifest = json.dumps(_make_manifest(self, members), indent=1).encode()
        with replacing(path, "wb") as file, zipfile.ZipFile(file, "w") as archive:
            # The manifest goes first, for `is_bundle`. A bare `ZipInfo` has a fixed date.
            archive.writestr(zipfile.ZipInfo(_MANIFEST), manifest, zipfile.ZIP_DEFLATED)
            for name, data in members.items():
                archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)


def load_bundle(path: os.PathLike[str] | str | None = None) -> Bundle:
    """Read a bundle from a file.

    Args:
        path: The file, or None for the model that ships with glucast.

    Raises:
        GlucastError: The file cannot be read, is damaged, or is from a newer glucast.
    """
    path = BUNDLED_MODEL if path is None else Path(path)
    try:
        with zipfile.ZipFile(path) as archive:
            bundle = _read_archive(archive)
        _check_bundle(bundle)
    except GlucastError as error:
        raise GlucastError(f"{path}: {error}") from error
    except OSError as error:
        raise GlucastError(f"{path}: cannot read the bundle: {error.strerror or error}") from error
    except Exception as error:  # damage can surface as any error of zip, JSON or numpy
        raise GlucastError(f"{path}: not a glucast bundle, or a damaged one ({error})") from error
    return bundle


def is_bundle(path: Path) -> bool:
    """Tell whether a file starts as a bundle does, whether or not the rest is damaged."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(_ZIP_HEADER_BYTES + len(_MANIFEST))
    return head.startswith(b"PK") and head.endswith(_MANIFEST.encode())


def _pack_members(bundle: Bundle) -> dict[str, bytes]:
    """Give every member of the zip file but the manifest."""
    arrays = bundle.scaling.arrays()
    for index, artifact in enumerate(bundle.artifacts):
        arrays[f"expected_{index}"] = artifact.expected
    arrays["check_inputs"] = bundle.check_inputs

    members = {_ARRAYS: pack(arrays)}
    for index, artifact in enumerate(bundle.artifacts):
        members[f"artifacts/{index}"] = artifact.data
    for name, data in bundle.attachments.items():
        members[_ATTACHMENTS + name] = data
    return members


def _make_manifest(bundle: Bundle, members: Mapping[str, bytes]) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION if is_calibrated(bundle.adaptation) else 1,
        "model": bundle.model,
        "recipe": bundle.recipe,
        "output_min": bundle.output_min,
        "default_horizon_min": bundle.default_horizon_min,
        "output_scale": bundle.output_scale,
        "validation": bundle.validation,
        "settings": bundle.settings,
        "adaptation": bundle.adaptation,
        "keeps_missing": bundle.scaling.keeps_missing,
        "curve": asdict(bundle.curve),
        "trained_on": [asdict(span) for span in bundle.trained_on],
        "artifacts": [_describe_artifact(artifact) for artifact in bundle.artifacts],
        "crc32": {name: zlib.crc32(data) for name, data in members.items()},
    }


def _describe_artifact(artifact: Artifact) -> dict[str, Any]:
    return {
        "runtime": artifact.runtime,
        "precision": artifact.precision,
        "target": artifact.target,
        "tolerance": artifact.tolerance,
        "details": artifact.details,
    }


def _read_archive(archive: zipfile.ZipFile) -> Bundle:
    if sum(member.file_size for member in archive.infolist()) > _LARGEST_UNPACKED_MB * _MEGABYTE:
        raise GlucastError(f"the bundle unpacks to more than {_LARGEST_UNPACKED_MB} MB")
    manifest = json.loads(archive.read(_MANIFEST))
    version = manifest["format_version"]
    if version not in range(1, FORMAT_VERSION + 1):
        raise GlucastError(f"the bundle has format {version}, and this glucast reads {FORMAT_VERSION}: upgrade it")

    members = {name: archive.read(name) for name in manifest["crc32"]}
    for name, data in members.items():
        if zlib.crc32(data) != manifest["crc32"][name]:
            raise GlucastError(f"the bundle is damaged: {name} does not match its checksum")

    arrays = unpack(members[_ARRAYS])
    artifacts = tuple(
        Artifact(data=members[f"artifacts/{index}"], expected=arrays[f"expected_{index}"], **description)
        for index, description in enumerate(manifest["artifacts"])
    )
    attachments = {
        name.removeprefix(_ATTACHMENTS): data for name, data in members.items() if name.startswith(_ATTACHMENTS)
    }
    return Bundle(
        model=manifest["model"],
        recipe=manifest["recipe"],
        scaling=Scaling.from_arrays(arrays, manifest["keeps_missing"]),
        output_min=tuple(manifest["output_min"]),
        default_horizon_min=manifest["default_horizon_min"],
        check_inputs=arrays["check_inputs"],
        artifacts=artifacts,
        output_scale=manifest["output_scale"],
        curve=InsulinCurve(**manifest["curve"]),
        trained_on=tuple(TrainingSpan(**span) for span in manifest["trained_on"]),
        validation=manifest["validation"],
        settings=manifest["settings"],
        adaptation=manifest["adaptation"],
        attachments=attachments,
    )


def _check_bundle(bundle: Bundle) -> None:
    """Raise an error if the parts of a bundle do not fit one another."""
    for minutes in bundle.output_min:
        check_horizon(minutes)
    check_horizon(bundle.default_horizon_min, bundle.output_min[-1])

    scaling = bundle.scaling
    feature_count = len(make_recipe(bundle.recipe, bundle.curve).names)
    if not scaling.is_sound(feature_count) or scaling.apply(scaling.mean).shape != bundle.check_inputs.shape[1:]:
        raise ValueError("its scaling does not fit its recipe")
    horizons_rise = list(bundle.output_min) == sorted(set(bundle.output_min))
    if not horizons_rise or not 0 < bundle.output_scale < _LARGEST_OUTPUT_SCALE:
        raise ValueError("its outputs are out of order or out of scale")
    if not bundle.artifacts or not len(bundle.check_inputs):
        raise ValueError("it has no artifact, or nothing to check one with")
    inputs = bundle.check_inputs.shape[1]
    output_widths = {artifact.expected.shape[1] for artifact in bundle.artifacts}
    if bundle.adaptation is not None and not fits(bundle.adaptation, bundle.output_min, inputs, output_widths):
        raise ValueError("its adaptation does not fit its model")
