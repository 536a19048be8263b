from dataclasses import replace

import numpy as np
import pytest

from glucast import Forecaster, load_bundle
from glucast_evaluate.evaluation import evaluate
from glucast_evaluate.protocol.split import split
from glucast_evaluate.protocol.targets import real_readings
from glucast_train.options import TrainingOptions
from glucast_train.studies import STUDIES
from glucast_train.studies.bhimireddy import choose_channels
from glucast_train.studies.imputation import fill_gaps
from glucast_train.studies.lab import Fit, Lab
from glucast_train.studies.tables import means, rmse_and_ratio
from glucast_train.studies.workers import run_job

TINY = TrainingOptions(test_days=1, tiny=True)


class InThisProcess:
    def __init__(self):
        self.fitted = []

    def run(self, jobs):
        self.fitted += [job.options.model for job in jobs]
        return enumerate(map(run_job, jobs))


def tables_of(study, traces, folder, *models, options=TINY):
    lab = Lab(traces, options, folder, InThisProcess(), models)
    tables = STUDIES[study].load().run(lab)
    assert [fit["error"] for fit in lab.finished if "error" in fit] == []
    return {table.title: {row[0]: dict(zip(table.header, row)) for row in table.rows} for table in tables}


@pytest.mark.parametrize("model", ["ridge", "xgboost", "latent-variable", "cnn"])
def test_a_study_scores_what_evaluate_scores_for_the_kept_bundle(person, tmp_path, model):
    result = Lab([person], TINY, tmp_path, InThisProcess()).run([Fit("it", model)])["it"][person.person]
    for minutes, scores in evaluate(Forecaster(load_bundle(result["bundle"])), person, 1).scores.horizons.items():
        assert result["test"][str(minutes)]["points"] == scores.points
        assert result["test"][str(minutes)]["model"]["rmse"] == pytest.approx(scores.model.rmse, abs=0.001)
    assert 20 <= result["walk_forward"]["60"]["points"] <= 24


def test_only_fits_that_are_missing_damaged_or_different_run_again(person, tmp_path):
    def fitted(trace=person, **options):
        workers = InThisProcess()
        Lab([trace], replace(TINY, **options), tmp_path, workers).run(
            [Fit(name, name) for name in ("persistence", "ridge")]
        )
        return workers.fitted

    assert fitted() == ["persistence", "ridge"]
    assert fitted() == []
    next(tmp_path.glob("*/ridge-*.json")).write_text("{")
    assert fitted() == ["ridge"]
    assert fitted(settings={"features": "glucose"}) == ["ridge"]
    assert fitted(seed=1) == ["persistence", "ridge"]
    assert fitted(replace(person, events=person.events[1:])) == ["persistence", "ridge"]


def test_a_mean_is_not_shown_for_a_model_that_failed_for_somebody(person, other_person, tmp_path):
    fits = [Fit("band", "ridge", settings={"features": "recorded", "only": "band"}), Fit("all", "ridge")]
    results = Lab([person, other_person], TINY, tmp_path, InThisProcess()).run(fits)
    assert ["error" in result for result in results["band"].values()] == [False, True]
    band, whole = means("", results, rmse_and_ratio([30])).rows
    assert band == ["band", None, None]
    assert whole[1] == pytest.approx(np.mean([one["test"]["30"]["model"]["rmse"] for one in results["all"].values()]))


def test_the_leaderboard_of_many_people_has_intervals(person, other_person, tmp_path):
    tables = tables_of("leaderboard", [person, other_person] * 4, tmp_path, "persistence", "linear-trend")
    board = tables["Leaderboard"]["linear-trend"]
    trend = tables["95% intervals"]["linear-trend"]
    assert trend["lower 60"] < trend["ratio 60"] == pytest.approx(board["ratio 60"])
    assert trend["ratio 60"] < trend["upper 60"]
    assert tables["Leaderboard"]["persistence"]["validation 30"] == 1 != board["validation 30"]


def test_midronis_study(person, tmp_path):
    options = TrainingOptions(test_days=1, settings={"rounds": 25, "eta": 0.2, "window_min": 10, "trees": 3})
    times = real_readings(person).times
    gaps = {time for start in range(-250, -20, 40) for time in times[start : start + 8].tolist()}
    gappy = replace(person, events=tuple(one for one in person.events if not (one.is_reading and one.time in gaps)))
    tables = tables_of("midroni", [gappy], tmp_path, "xgboost", "random-forest", options=options)
    assert len(tables["Feature sets"]) == 6
    assert 1 < tables["Boosting rounds"]["8 unshuffled folds"]["rounds"] <= 25

    errors = {sources: row["RMSE 30"] for sources, row in tables["Ablation"].items()}
    with_cgm = [rmse for sources, rmse in errors.items() if "G" in sources]
    without = [rmse for sources, rmse in errors.items() if "G" not in sources]
    assert (len(with_cgm), len(without)) == (8, 7)
    assert min(without) > 1.3 * max(with_cgm), "a model with no CGM must not be handed the current reading"
    assert not any("heart_rate" in name for name in tables["Importance without the wristband"])
    assert next(iter(tables["Importance with the wristband"].values()))["mean rank"] == 1

    linear, forward, unfilled = tables["Imputation in the test span"].values()
    assert "not causal" in linear["scheme"]
    assert linear["corrected RMSE 30"] < forward["corrected RMSE 30"] != unfilled["corrected RMSE 30"]
    assert len(list(tmp_path.glob("*/*.json"))) - len(list(tmp_path.glob("*/*.glucast"))) == 16


def test_filling_touches_only_the_gaps_of_the_test_span(person):
    times, values = real_readings(person)
    start = split(person, 1).test_start
    gone = set(times[[50, -12, -11]].tolist())
    gappy = replace(person, events=tuple(one for one in person.events if not (one.is_reading and one.time in gone)))
    linear = real_readings(fill_gaps(gappy, start, linear=True))
    forward = real_readings(fill_gaps(gappy, start, linear=False))
    assert linear.near(times[-12:-10]) == pytest.approx(np.linspace(values[-13], values[-10], 4)[1:3], abs=0.5)
    assert forward.near(times[-12:-10]).tolist() == [values[-13]] * 2
    assert np.isnan(linear.near(times[50]))


def test_channels_are_chosen_among_the_common_ones_to_99_percent():
    importances = [{"a": 0.5, "b": 0.295, "c": 0.005, "mine": 0.2}, {"a": 0.3, "b": 0.695, "c": 0.005}]
    assert list(choose_channels(importances)) == ["b", "a"]


def test_bhimireddys_study_transfers_a_net_on_the_choose_channels(person, other_person, tmp_path):
    tables = tables_of("bhimireddy", [person, other_person], tmp_path, "seq2seq-cnn-lstm")
    chosen = set(tables["Inputs chosen by gradient boosting"])
    bundles = [load_bundle(path) for path in tmp_path.glob("*/seq2seq*.glucast")]
    tuned = [bundle for bundle in bundles if "kept_original" in bundle.validation]
    assert [set(bundle.recipe["channels"]) for bundle in tuned] == [chosen, chosen]
    assert sorted(len(bundle.trained_on) for bundle in tuned) == [1, 2]
    assert tables["Transfer learning"]["seq2seq-cnn-lstm, tuned"]["RMSE 60"] > 0
    assert tables["Walk-forward validation"]["seq2seq-cnn-lstm"]["RMSE 60"] > 0


@pytest.mark.parametrize(
    ("study", "model", "title", "row", "column"),
    [
        ("wang", "svr", "Clarke zones", "svr, 120 min", "A% 45"),
        ("sun", "latent-variable", "Neighbours", "simulated-1", "chosen"),
        ("aliberti", "feed-forward", "Error", "feed-forward", "RMSE 90"),
    ],
)
def test_the_other_studies_fill_every_cell(person, tmp_path, study, model, title, row, column):
    tables = tables_of(study, [person], tmp_path, model)
    assert tables[title][row][column] > 0
    assert None not in [cell for table in tables.values() for cells in table.values() for cell in cells.values()]
