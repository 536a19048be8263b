"""The scores of the three probabilities, of early notice, of false warnings' share, and of the hour after a gap."""

import json

import numpy as np
import pytest

from builders import START
from glucast import Event, Forecast, Kind, Status
from glucast.trace import Trace
from glucast_evaluate.evaluation import evaluate_forecasts
from glucast_evaluate.metrics.early_notice import roc_area
from glucast_evaluate.metrics.gaps import GapScores, pool_gaps
from glucast_evaluate.metrics.lows import LowScores
from glucast_evaluate.report import score_tables
from glucast_evaluate.report.evaluation_page import write_report
from glucast_evaluate.report.units import MMOL_L
from glucast_evaluate.summary import as_json, summarise


def evaluated(values, forecast=lambda step, mg_dl: {}):
    """Score invented forecasts of readings 5 minutes apart, where None is a missing one."""
    known = [(step, mg_dl) for step, mg_dl in enumerate(values) if mg_dl is not None]
    events = tuple(Event(START + 300 * step, Kind.GLUCOSE, mg_dl) for step, mg_dl in known)
    forecasts = [
        Forecast(START + 300 * step, 0, mg_dl, Status.OK, **{"values": (mg_dl,) * 24, **forecast(step, mg_dl)})
        for step, mg_dl in known
    ]
    return evaluate_forecasts(forecasts, Trace(events, "ann"))


def with_risks(step, mg_dl):
    early = 0.9 if 16 <= step < 40 else 0.1
    band = {"p10": (39,) * 24, "p90": (200,) * 24}
    return {**band, "low_probability": 0.3, "low_probability_120": early, "very_low_probability": 0.02}


ONE_LOW = [100] * 40 + [60, 50, 60] + [100] * 40


def test_each_risk_is_judged_by_its_own_limit_and_time():
    risks = evaluated(ONE_LOW, with_risks).scores.risks
    counts = {name: (len(scores.outcomes), scores.outcomes.sum()) for name, scores in risks.items()}
    assert counts == {
        "low_probability": (83 - 6 - 3, 6),
        "low_probability_120": (83 - 24 - 3, 24),
        "very_low_probability": (83 - 6 - 1, 6),  # a reading of 60 counts here
    }
    assert risks["very_low_probability"].bins[0].stated == pytest.approx(0.02)


def test_a_band_that_lies_on_its_floor_is_no_better_than_a_guess():
    notice = evaluated(ONE_LOW, with_risks).scores.early_notice
    assert (notice.probability_roc_area, notice.band_roc_area) == (1, 0.5)


def test_only_the_bands_first_two_hours_count_and_a_model_needs_no_probability():
    def forecast(step, mg_dl):
        p10 = (90,) * 23 + (60 if 16 <= step < 40 else 80,) + (39,) * 12
        return {"values": (mg_dl,) * 36, "p10": p10, "p90": (200,) * 36}

    notice = evaluated(ONE_LOW, forecast).scores.early_notice
    assert (notice.probability_roc_area, notice.band_roc_area) == (None, 1)
    assert evaluated(ONE_LOW).scores.early_notice is None


def test_the_roc_area_is_scikit_learns():
    metrics = pytest.importorskip("sklearn.metrics")
    rng = np.random.default_rng(0)
    risks = rng.integers(5, size=500).astype(float)
    outcomes = rng.random(500) < risks / 8
    assert roc_area(risks, outcomes) == pytest.approx(metrics.roc_auc_score(outcomes, risks))
    assert roc_area(risks, np.zeros(500, bool)) is None


def test_the_first_hour_after_a_gap_is_scored_apart():
    values = [100] * 30 + [None] * 4 + list(range(100, 160)) + [None] * 3 + [100] * 30  # the second is no gap
    scores = evaluated(values, lambda step, mg_dl: {"values": (mg_dl + 3,) * 24}).scores
    assert scores.after_gap[30] == GapScores(points=12, refused=0, rmse=3, persistence_rmse=6)
    assert pool_gaps([GapScores(3, 1, 0, 2), GapScores(1, 0, 4, 2)]) == GapScores(4, 1, 2, 2)
    assert evaluated(ONE_LOW).scores.after_gap == {}


def test_the_share_of_false_warnings():
    assert LowScores(1, (), warnings=4, false_warnings=3, days=1).as_json()["false_percent"] == 75
    assert LowScores(1, (), warnings=0, false_warnings=0, days=1).false_percent is None


def test_the_terminal_the_page_and_the_json_show_them(tmp_path):
    people = [evaluated([100, *[None] * 9, *ONE_LOW], with_risks)] * 2
    tables = score_tables.details(summarise([person.scores for person in people]), MMOL_L)
    text = "\n".join(table.as_text() for table in tables if table.rows)
    write_report(tmp_path / "report.html", people, MMOL_L)
    page = (tmp_path / "report.html").read_text()
    for words in ("a low within 120 minutes", "under 3.0 mmol/L within 30", "ROC area", "first hour after a gap"):
        assert words in text
        assert words in page
    figures = json.loads(json.dumps(as_json(people), allow_nan=False))
    assert figures["risks"]["low_probability"] == figures["calibration"]
    assert figures["after_gap"]["30"]["points"] == 24
    assert figures["early_notice"]["readings"] == 2 * figures["people"][0]["early_notice"]["readings"]
