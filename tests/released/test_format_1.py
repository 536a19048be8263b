"""Files that the first release wrote, of a simulated person. They are never made anew.

Beside each small bundle lies every twelfth row of what `glucast forecast` gave with it.
"""

import csv
import gzip
import io
from pathlib import Path

import pytest

from glucast import Forecaster, load_bundle, read_trace
from glucast.formats.forecast_csv import write_forecasts

FOLDER = Path(__file__).parent / "format_1"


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
                assert float(given[time][column]) == pytest.approx(float(cell), abs=0.021), (time, column)
            else:
                assert given[time][column] == cell, (time, column)


@pytest.mark.parametrize("model", ["glucast", "ridge", "xgboost", "svr", "latent-variable"])
def test_a_bundle_gives_the_forecasts_that_it_gave(cli, model):
    result = cli("forecast", FOLDER / "events.csv", "--model", FOLDER / f"{model}.glucast", "--horizon", 30)
    assert_as_released(result.stdout, model, slice(None))


def test_a_snapshot_goes_on_as_it_did():
    forecaster = Forecaster(load_bundle(FOLDER / "glucast.glucast"))
    events = read_trace(FOLDER / "events.csv").events
    forecaster.restore(gzip.decompress((FOLDER / "half-way.snapshot.gz").read_bytes()))
    text = io.StringIO()
    write_forecasts(forecaster.run(events[len(events) // 2 :]), text, 30)
    assert_as_released(text.getvalue(), "glucast", slice(-9, None))
