import pytest

from evaluate.cases import score
from glucast import GlucastError
from glucast_evaluate.protocol import benchmark
from glucast_evaluate.protocol.split import split


# From the run over all 21 that the manual reports. Reading them all would take too long here.
@pytest.mark.parametrize(
    ("name", "persistence", "lows_caught_false"),
    [("14", [27.34, 40.77], [(19, 14, 31), (19, 14, 18)]), ("2301", [22.92, 36.28], [(3, 1, 3), (3, 1, 5)])],
)
def test_the_protocol_keeps_giving_the_documented_figures(shared, name, persistence, lows_caught_false):
    trace = benchmark.read_person(shared / "data", name)
    scores = score([], trace, split(trace).test_start)
    assert [at.persistence.rmse for at in scores.horizons.values()] == pytest.approx(persistence, abs=0.005)
    assert [(lows.lows, lows.caught, lows.false_warnings) for lows in scores.lows.values()] == lows_caught_false


def test_a_person_outside_the_benchmark_is_refused(tmp_path):
    with pytest.raises(GlucastError, match="not one of the benchmark's people"):
        benchmark.read_person(tmp_path, "8")
