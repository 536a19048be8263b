"""The table of model families. A family is one way to fit, such as boosting, and `models.py` lists its models.

To add a family, write a module with the two functions of `protocol.Family`, and give it a loader and an entry below.
Each is imported only when it is needed, since the plain install has no TensorFlow, XGBoost or scikit-learn.
"""

from __future__ import annotations

from glucast_train.data.spec import DataSpec
from glucast_train.data.window_inputs import WindowInputs
from glucast_train.families.monotone.inputs import MONOTONE_DATA
from glucast_train.families.protocol import Family, FamilySpec


def _load_monotone() -> Family:
    from glucast_train.families.monotone import family

    return family


def _load_linear() -> Family:
    from glucast_train.families import linear

    return linear


def _load_kernel() -> Family:
    from glucast_train.families import kernel

    return kernel


def _load_latent() -> Family:
    from glucast_train.families import latent

    return latent


def _load_boosting() -> Family:
    from glucast_train.families import boosting

    return boosting


def _load_forest() -> Family:
    from glucast_train.families import forest

    return forest


def _load_nets() -> Family:
    from glucast_train.families import nets

    return nets


FAMILIES = {
    "monotone": FamilySpec(
        load=_load_monotone,
        runtime="monotone",
        data=MONOTONE_DATA,
        refits=True,
        gate_rows=1200,  # its bundles go to a rig as they are, and so stay small
    ),
    "linear": FamilySpec(
        load=_load_linear,
        runtime="linear",
        data=DataSpec(WindowInputs()),
    ),
    "kernel": FamilySpec(
        load=_load_kernel,
        runtime="kernel",
        data=DataSpec(WindowInputs(), fits_horizons_apart=True),
    ),
    "latent": FamilySpec(
        load=_load_latent,
        runtime="latent",
        data=DataSpec(WindowInputs(keeps_missing=True)),
    ),
    "boosting": FamilySpec(
        load=_load_boosting,
        runtime="trees",
        data=DataSpec(WindowInputs(keeps_missing=True), fits_horizons_apart=True),
        converted_by="treelite",
    ),
    "forest": FamilySpec(
        load=_load_forest,
        runtime="trees",
        data=DataSpec(WindowInputs(keeps_missing=True), fits_horizons_apart=True),
        converted_by="treelite",
    ),
    "nets": FamilySpec(
        load=_load_nets,
        runtime="keras",
        data=DataSpec(WindowInputs(as_sequence=True)),
        converted_by="TFLite",
    ),
}
