"""Files of a simulated person, in each format of bundles. They are never made anew.

Beside each small bundle lies every twelfth row of what `glucast forecast` gave with it.
"""

import csv
import gzip
import io
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import pytest

from glucast import Forecaster, GlucastError, load_bundle, read_trace
from glucast.formats.forecast_csv import write_forecasts

FOLDER = Path(__file__).parent
EVENTS = FOLDER / "format_1" / "events.csv"


def by_time(text):
    return {row.pop("time"): row for row in csv.DictReader(io.StringIO(text))}


def assert_as_released(text, model, rows):
    given = by_time(text)
    released = list(by_time((FOLDER / f"{model}.csv").read_text()).items())[rows]
    assert len(released) >= 8
    for time, row in released:
        for column, cell in row.items():
            if column == "low_warning" and not cell:  # it was empty in refusals, and for a model with no low output
                assert given[time][column] in ({"1"} if 39 <= float(row["glucose"]) < 70 else {"0", "1"}), time
            elif cell and column != "status":
                rounding = 0.00021 if "probability" in column else 0.021
                assert float(given[time][column]) == pytest.approx(float(cell), abs=rounding), (time, column)
            else:
                assert given[time][column] == cell, (time, column)


@pytest.mark.parametrize(
    "model",
    [
        *(f"format_1/{model}" for model in ("glucast", "ridge", "xgboost", "svr", "latent-variable")),
        *(f"format_2/{model}" for model in ("glucast", "ridge")),
    ],
)
def test_a_bundle_gives_the_forecasts_that_it_gave(cli, model):
    result = cli("forecast", EVENTS, "--model", FOLDER / f"{model}.glucast", "--horizon", 30)
    assert_as_released(result.stdout, model, slice(None))


@pytest.mark.parametrize("model", ["format_1/glucast", "format_2/ridge"])
def test_a_snapshot_goes_on_as_it_did(model):
    bundle = FOLDER / f"{model}.glucast"
    forecaster = Forecaster(load_bundle(bundle))
    events = read_trace(EVENTS).events
    forecaster.restore(gzip.decompress((bundle.parent / "half-way.snapshot.gz").read_bytes()))
    text = io.StringIO()
    write_forecasts(forecaster.run(events[len(events) // 2 :]), text, 30)
    assert_as_released(text.getvalue(), model, slice(-9, None))


@pytest.mark.parametrize("version", [1, 2])
def test_a_bundle_is_saved_again_in_its_own_format(version, tmp_path):
    load_bundle(FOLDER / f"format_{version}" / "glucast.glucast").save(tmp_path / "again")
    assert json.loads(zipfile.Path(tmp_path / "again", "manifest.json").read_text())["format_version"] == version


def test_a_bundle_of_format_1_must_name_a_context(tmp_path):
    bundle = load_bundle(FOLDER / "format_1" / "glucast.glucast")
    replace(bundle, adaptation={**bundle.adaptation, "context": 0}).save(tmp_path / "damaged")
    with pytest.raises(GlucastError, match="adaptation does not fit"):
        load_bundle(tmp_path / "damaged")
