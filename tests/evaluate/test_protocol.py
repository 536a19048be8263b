from dataclasses import replace

import numpy as np
import pytest

from builders import START, event, linear_bundle, readings, wave
from evaluate.cases import foresee, refusals, score, series, trace_of
from glucast import Forecaster, GlucastError, Trace
from glucast.model.bundle import TrainingSpan
from glucast_evaluate.evaluation import evaluate, evaluate_forecasts
from glucast_evaluate.protocol.split import split
from glucast_evaluate.protocol.targets import real_readings, targets
from glucast_evaluate.summary import summarise
from glucast_hil.simulator.person import simulate

DAY = 86400
DAY_TRACE = Trace(tuple(readings(1440)), person="ann")


def test_the_test_span_is_the_last_ten_days_and_validation_ends_the_training_span():
    spans = split(Trace(tuple(readings(30 * 1440, every_min=15))))
    assert spans.test_start == START + 20 * DAY + 1
    assert spans.validation_start == START + 16 * DAY


def test_a_short_trace_keeps_three_quarters_for_training():
    assert split(DAY_TRACE).test_start == START + 0.75 * DAY


def test_a_misdated_reading_does_not_move_the_test_span():
    events = readings(30 * 1440, every_min=15)
    assert split(Trace((*events, event(400 * 1440, "glucose", 100)))) == split(Trace(tuple(events)))


def test_a_target_is_a_real_reading_within_two_and_a_half_minutes():
    trace = Trace(tuple(event(minute, "glucose", 100 + minute) for minute in (0, 32.5, 62.6, 90)))
    found = targets(trace, [START], (30, 60, 90), before=START + 90 * 60)
    np.testing.assert_array_equal(found, [[132.5, np.nan, np.nan]])


def test_codes_repeats_and_withdrawn_readings_are_not_real():
    good = [event(0, "glucose", 100), event(15, "glucose", 103)]
    taken_back = [event(10, "glucose", 250), event(10, "glucose", 250, withdrawn=True, known_at=START + 660)]
    trace = Trace((*good, *taken_back, event(0.2, "glucose", 101), event(5, "glucose", 9)))
    assert real_readings(trace).values.tolist() == [100, 103]


def test_a_forecast_that_knows_the_future_scores_perfectly():
    at = score(foresee(DAY_TRACE), DAY_TRACE).horizons[60]
    assert (at.points, at.ratio, at.model.r2, at.model.time_gain_min) == (289 - 12, 0, 1, 60)
    assert at.persistence.time_gain_min == 0
    assert at.persistence.mae == pytest.approx(np.mean([abs(wave(t + 60) - wave(t)) for t in range(0, 1385, 5)]))


@pytest.mark.parametrize(("forecasts", "status"), [(refusals(DAY_TRACE), "warming_up"), ([], "unanswered")])
def test_a_refusal_or_silence_is_scored_as_persistence_and_counted(forecasts, status):
    one = evaluate_forecasts(forecasts, DAY_TRACE)
    at = one.scores.horizons[30]
    assert (at.model, at.refused, one.scores.statuses) == (at.persistence, at.points, {status: 289})
    assert "100% of the points had no forecast" in one.warnings[0]


def test_errors_in_the_low_range_stand_apart():
    trace = trace_of([100] * 10 + [60] * 4 + [100] * 10)
    at = score(foresee(trace, error=5), trace).horizons[30]
    assert (at.low_points, at.model.low_bias, at.persistence.low_rmse) == (4, 5, 40)


@pytest.mark.parametrize(("half_band", "coverage"), [(None, None), (4, 0), (5, 100)])
def test_a_band_covers_the_readings_on_its_edge(half_band, coverage):
    assert score(foresee(DAY_TRACE, 5, half_band), DAY_TRACE).horizons[30].band_coverage_percent == coverage


def test_nothing_outside_the_span_is_an_origin_or_a_target():
    assert score(foresee(DAY_TRACE), DAY_TRACE, START + 3600, START + 7200).horizons[30].points == 6


def test_a_horizon_beyond_the_forecasts_is_refused():
    with pytest.raises(GlucastError, match="up to 60"):
        evaluate_forecasts(foresee(DAY_TRACE, steps=12), DAY_TRACE, horizons_min=(90,))


def test_evaluate_scores_what_the_forecaster_says_after_the_whole_past():
    trace = simulate(days=2)
    forecasts = Forecaster(linear_bundle()).run(trace.events)
    assert evaluate(Forecaster(linear_bundle()), trace).scores == score(forecasts, trace, split(trace).test_start)


def test_without_adapting_the_forecaster_still_learns_up_to_the_test_span():
    trace = simulate(days=2)
    start = split(trace).test_start
    forecaster = Forecaster(linear_bundle())
    list(forecaster.run(event for event in trace.events if event.time < start))
    forecaster.adapt = False
    expected = score(forecaster.run(event for event in trace.events if event.time >= start), trace, start)
    assert evaluate(Forecaster(linear_bundle()), trace, adapt=False).scores == expected
    assert evaluate(Forecaster(linear_bundle()), trace).scores != expected


def test_people_count_alike_and_the_ratio_is_that_of_the_means():
    long = trace_of(100 + np.arange(100))
    short = trace_of(100 + 3 * np.arange(20))
    summary = summarise([score(foresee(long, 3), long), score(foresee(short, 5), short)])
    at = summary.horizons[30]
    assert (at.points, at.model.rmse, at.persistence.rmse, at.ratio) == (94 + 14, 4, 12, pytest.approx(1 / 3))
    assert summary.intervals["rmse_30"] == (4, 3, 5)


def test_lows_are_pooled_over_people():
    one = trace_of([100] * 9 + [60] * 3)
    three = trace_of(([100] * 9 + [60] * 3) * 3)
    silent = [replace(forecast, low_warning=False) for forecast in foresee(three, 6, 9)]
    summary = summarise([score(foresee(one, 2, 9), one), score(silent, three)])
    assert summary.lows["model"].caught_percent == summary.intervals["caught_percent"].value == 25
    assert summary.horizons[30].model.low_bias == (3 * 2 + 9 * 6) / 12


def test_one_person_has_no_interval():
    assert summarise([score(foresee(DAY_TRACE), DAY_TRACE)]).intervals == {}


@pytest.mark.parametrize(
    ("span", "scored_as", "warning"),
    [
        (TrainingSpan("2", "azt1d", START, START + DAY), ("2", "azt1d"), "trained on this person"),
        (TrainingSpan("2", "azt1d", START, START + DAY // 2 - 1), ("2", "azt1d"), None),
        (TrainingSpan("3", "azt1d", START, START + DAY), ("2", "azt1d"), None),
        (TrainingSpan("2", "azt1d", START, START + DAY), ("exported", "events"), "if that is this person"),
        (TrainingSpan("2", "azt1d", START + 7, START + DAY), ("another", "events"), None),
        (TrainingSpan("mine", "events", START + 7, START + DAY), ("renamed", "store"), "if that is this person"),
        (TrainingSpan("P03", "brist1d-open", START, START + DAY // 2 + 600), ("mine", "table"), None),
        (TrainingSpan("914", "dutch-adolescents", START + 7, START + DAY), ("mine", "table"), None),
        (TrainingSpan("P03", "brist1d-open", START, START + DAY), ("P03", "azt1d"), None),
        (TrainingSpan("P03", "brist1d-open", START + 7, START + DAY), ("P03", "table"), "if that is this person"),
        (TrainingSpan("P03", "brist1d-open", START, DAY_TRACE.events[-1].time), ("copy", "table"), "if that is this"),
    ],
)
def test_scoring_a_span_that_the_bundle_was_trained_on_warns(span, scored_as, warning):
    trace = replace(DAY_TRACE, person=scored_as[0], format=scored_as[1])
    bundle = replace(linear_bundle(), trained_on=(span,))
    warnings = evaluate_forecasts(foresee(trace), trace, START + DAY // 2, bundle=bundle).warnings
    assert [warning in text for text in warnings] == [True] * bool(warning)


def test_the_nearer_of_two_readings_is_the_target():
    assert series([100, 110]).near(START + np.array([149, 150, 151])).tolist() == [100, 100, 110]


def test_a_span_after_the_end_of_the_insulin_records_is_flagged():
    trace = Trace((event(0, "bolus", 2), *readings(2 * 1440)), "ann")
    (warning,) = evaluate(Forecaster(linear_bundle()), trace).warnings
    assert "insulin records had stopped at 100% of the readings" in warning
