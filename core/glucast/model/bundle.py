"""A bundle is one zip file: a JSON manifest, arrays, and the model's artifacts. Nothing in it is pickled."""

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
from glucast.forecast import LOW_WITHIN_MIN, check_horizon
from glucast.model.scaling import Scaling
from glucast.therapy.curves import InsulinCurve

FORMAT_VERSION = 1
BUNDLED_MODEL = Path(__file__).parents[1] / "bundled" / "default.glucast"
_MANIFEST, _ARRAYS = "manifest.json", "arrays.npz"
_LARGEST_BYTES = 512 * 2**20  # unpacked; more than a rig's memory
_WIDEST_CONTEXT = 512  # the adaptation holds its square


@dataclass(frozen=True, eq=False)
class Artifact:
    """One runnable form of the model. It maps a scaled row to the outputs, changes in glucose first."""

    runtime: str  # a name in `glucast.model.runtimes.RUNTIMES`
    data: bytes = field(repr=False)
    expected: Array = field(repr=False)  # its outputs for the bundle's `check_inputs`, on the workstation
    precision: str = "float32"
    target: str = "any"  # the board that it was compiled for
    tolerance: float = 0.05  # in mg/dL, between `expected` and what the rig computes
    details: Mapping[str, Any] = field(default_factory=dict)  # JSON, for its runtime and for `inspect`

    def __str__(self) -> str:
        return f"{self.runtime} {self.precision}" + ("" if self.target == "any" else f" for {self.target}")


@dataclass(frozen=True)
class Span:
    """Readings that a model was fitted or selected on."""

    person: str
    format: str
    start: int
    end: int
    simulated: bool = False


@dataclass(frozen=True, eq=False)
class Bundle:
    """A model and all that it needs. Get one from `load_bundle`; its fields are not public API."""

    model: str  # a name in the table of `glucast models`
    recipe: Mapping[str, Any]
    scaling: Scaling = field(repr=False)
    output_min: tuple[int, ...]  # the horizons that the model outputs; steps between them lie on straight lines
    default_horizon_min: int
    check_inputs: Array = field(repr=False)  # a few real scaled rows
    artifacts: tuple[Artifact, ...]  # best first
    output_scale: float = 1.0  # mg/dL per unit of output
    curve: InsulinCurve = field(default_factory=InsulinCurve)
    trained_on: tuple[Span, ...] = field(default=(), repr=False)
    validation: Mapping[str, Any] = field(default_factory=dict, repr=False)  # JSON: scores on validation data
    settings: Mapping[str, Any] = field(default_factory=dict, repr=False)  # JSON: how it was trained
    adaptation: Mapping[str, Any] | None = field(default=None, repr=False)  # JSON, for a model that adapts on the rig
    # Scaled rows, targets and the like that the workstation keeps with the model. The rig leaves them packed.
    attachments: Mapping[str, bytes] = field(default_factory=dict, repr=False)

    @property
    def identity(self) -> str:
        """Changes whenever the model does."""
        described = [self.recipe, self.adaptation, self.output_min, self.output_scale, asdict(self.curve)]
        checksum = zlib.crc32(json.dumps(described, sort_keys=True).encode())
        for array in self.scaling.arrays().values():
            checksum = zlib.crc32(array.tobytes(), checksum)
        for artifact in self.artifacts:
            checksum = zlib.crc32(artifact.data, checksum)
        return f"{checksum:08x}"

    def save(self, path: Path | str) -> None:
        arrays = self.scaling.arrays()
        arrays.update({f"expected_{index}": artifact.expected for index, artifact in enumerate(self.artifacts)})
        arrays["check_inputs"] = self.check_inputs
        members = {
            _ARRAYS: pack(arrays),
            **{f"artifacts/{index}": artifact.data for index, artifact in enumerate(self.artifacts)},
            **{f"attachments/{name}": data for name, data in self.attachments.items()},
        }
        manifest = {
            "format_version": FORMAT_VERSION,
            **{name: getattr(self, name) for name in _PLAIN_FIELDS},
            "keeps_missing": self.scaling.keeps_missing,
            "curve": asdict(self.curve),
            "trained_on": [asdict(span) for span in self.trained_on],
            "artifacts": [{name: getattr(artifact, name) for name in _ARTIFACT_FIELDS} for artifact in self.artifacts],
            "crc32": {name: zlib.crc32(data) for name, data in members.items()},
        }
        with replacing(path, "wb") as file, zipfile.ZipFile(file, "w") as archive:
            for name, data in {_MANIFEST: json.dumps(manifest, indent=1).encode(), **members}.items():
                archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)


_PLAIN_FIELDS = (
    *("model", "recipe", "output_min", "default_horizon_min", "output_scale"),
    *("validation", "settings", "adaptation"),
)
_ARTIFACT_FIELDS = ("runtime", "precision", "target", "tolerance", "details")


def load_bundle(path: os.PathLike[str] | str | None = None) -> Bundle:
    """Read a bundle; with no path, the model that ships with glucast."""
    path = BUNDLED_MODEL if path is None else Path(path)
    try:
        with zipfile.ZipFile(path) as archive:
            return _checked(_read(archive))
    except GlucastError as error:
        raise GlucastError(f"{path}: {error}") from error
    except OSError as error:
        raise GlucastError(f"{path}: cannot read the bundle: {error.strerror or error}") from error
    except Exception as error:  # damage can surface as any error of zip, JSON or numpy
        raise GlucastError(f"{path}: not a glucast bundle, or a damaged one ({error})") from error


def is_bundle(path: Path) -> bool:
    """Whether a file starts as a bundle does, damaged or not."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(30 + len(_MANIFEST))
    return head.startswith(b"PK") and head.endswith(_MANIFEST.encode())


def _read(archive: zipfile.ZipFile) -> Bundle:
    if sum(member.file_size for member in archive.infolist()) > _LARGEST_BYTES:
        raise GlucastError(f"the bundle unpacks to more than {_LARGEST_BYTES // 2**20} MB")
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest["format_version"] != FORMAT_VERSION:
        raise GlucastError(
            f"the bundle has format {manifest['format_version']}, and this glucast reads {FORMAT_VERSION}: upgrade it"
        )
    members = {name: archive.read(name) for name in manifest["crc32"]}
    for name, data in members.items():
        if zlib.crc32(data) != manifest["crc32"][name]:
            raise GlucastError(f"the bundle is damaged: {name} does not match its checksum")
    arrays = unpack(members[_ARRAYS])
    scaling: dict[str, Any] = {name: arrays[name] for name in Scaling.ARRAYS if name in arrays}
    return Bundle(
        **{**{name: manifest[name] for name in _PLAIN_FIELDS}, "output_min": tuple(manifest["output_min"])},
        scaling=Scaling(**scaling, keeps_missing=manifest["keeps_missing"]),
        check_inputs=arrays["check_inputs"],
        curve=InsulinCurve(**manifest["curve"]),
        trained_on=tuple(Span(**span) for span in manifest["trained_on"]),
        artifacts=tuple(
            Artifact(data=members[f"artifacts/{index}"], expected=arrays[f"expected_{index}"], **entry)
            for index, entry in enumerate(manifest["artifacts"])
        ),
        attachments={name.partition("/")[2]: data for name, data in members.items() if name.startswith("attachments/")},
    )


def _checked(bundle: Bundle) -> Bundle:
    for minutes in bundle.output_min:
        check_horizon(minutes)
    check_horizon(bundle.default_horizon_min, bundle.output_min[-1])
    scaling, width = bundle.scaling, len(make_recipe(bundle.recipe, bundle.curve).names)
    if not scaling.is_sound(width) or scaling.apply(scaling.mean).shape != bundle.check_inputs.shape[1:]:
        raise ValueError("its scaling does not fit its recipe")
    if list(bundle.output_min) != sorted(set(bundle.output_min)) or not 0 < bundle.output_scale < 1e4:
        raise ValueError("its outputs are out of order or out of scale")
    if not bundle.artifacts or not len(bundle.check_inputs):
        raise ValueError("it has no artifact, or nothing to check one with")
    if bundle.adaptation is not None:
        _check_adaptation(bundle, bundle.adaptation)
    return bundle


def _check_adaptation(bundle: Bundle, settings: Mapping[str, Any]) -> None:
    errors, horizons = settings["error_mg_dl"], len(bundle.output_min)
    if not (
        all(artifact.expected.shape[1] == 3 * horizons + 1 for artifact in bundle.artifacts)
        and LOW_WITHIN_MIN in bundle.output_min
        and len(errors) == horizons
        and all(0.01 <= error < 1000 for error in errors)
        and settings["context"] in range(1, min(bundle.check_inputs.shape[1], _WIDEST_CONTEXT) + 1)
        and 0 < settings["low_threshold"] <= 1
    ):
        raise ValueError("its adaptation does not fit its model")
