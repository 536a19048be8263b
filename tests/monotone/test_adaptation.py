"""The online residual correction, and the low warning that the default model drives."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from builders import START, event, readings
from glucast import Forecaster, GlucastError, Trace, load_bundle
from glucast.model.outputs import BAND, CHANGE, banded_width
from glucast_evaluate.evaluation import evaluate

BUNDLE = load_bundle()
DAYS = 9


def drifting(step_mg_dl, noise_mg_dl):
    rng = np.random.default_rng(1)
    level = 0.0
    events = []
    for minute in range(0, DAYS * 1440, 5):
        level = 0.98 * level + rng.normal(0, step_mg_dl)
        events.append(event(minute, "glucose", np.clip(180 + level + rng.normal(0, noise_mg_dl), 41, 399)))
    return Trace(tuple(events))


def scores(trace, adapt, bundle=BUNDLE):
    return evaluate(Forecaster(bundle, horizon_min=60, adapt=adapt), trace, 4).scores.horizons


def test_it_learns_a_sensor_that_is_unlike_any_in_training():
    trace = drifting(1, 8)
    assert scores(trace, True)[30].model.rmse < 0.9 * scores(trace, False)[30].model.rmse


def test_a_band_that_is_too_wide_for_the_person_becomes_calibrated():
    # The bundled model's own step is too slow to show this in nine days.
    tuning = {**BUNDLE.adaptation["tuning"], "offset_step_errors": 0.008}
    hasty = replace(BUNDLE, adaptation={**BUNDLE.adaptation, "tuning": tuning})
    trace = drifting(2.5, 1)
    assert scores(trace, False, hasty)[60].band_coverage_percent > 92
    assert 72 < scores(trace, True, hasty)[60].band_coverage_percent < 88


def test_corrections_stay_in_bounds_whatever_the_readings():
    forecaster = Forecaster(BUNDLE)
    list(forecaster.run(event(minute, "glucose", 45 + minute % 350) for minute in range(0, 4 * 1440, 5)))
    horizons = len(BUNDLE.output_min)
    errors = np.array(BUNDLE.adaptation["error_mg_dl"])
    tuning = BUNDLE.adaptation["tuning"]
    wild_context = np.full(BUNDLE.adaptation["context"], 1e4)
    curves, probabilities = forecaster.patient.correction.apply(wild_context, np.zeros(banded_width(horizons, 3)))
    assert np.abs(curves[CHANGE]) == pytest.approx(tuning["largest_correction_errors"] * errors)
    assert (np.abs(curves[BAND] - curves[CHANGE]) <= 1.001 * tuning["most_widening_errors"] * errors).all()
    assert (np.abs(np.log(np.divide(1, probabilities) - 1)) <= 1.001 * tuning["largest_low_shift"]).all()


def test_a_frozen_forecaster_forgets_what_has_left_its_window():
    tail = readings(2000, from_min=1440)
    calm = [event(minute, "glucose", 100 + minute % 3) for minute in range(0, 1440, 5)]

    def last_forecast(head, adapt):
        return list(Forecaster(BUNDLE, adapt=adapt).run([*head, *tail]))[-1]

    assert last_forecast(calm, adapt=False) == last_forecast(readings(1435), adapt=False)
    assert last_forecast(calm, adapt=True) != last_forecast(readings(1435), adapt=True)


def test_a_restart_keeps_what_was_learned_even_with_another_horizon():
    first = Forecaster(BUNDLE)
    second = Forecaster(BUNDLE, horizon_min=60)
    list(first.run(readings(1500)))
    second.restore(first.snapshot())
    later = readings(1900, from_min=1505)
    assert [each.p10 for each in second.run(later)] == [each.p10[:12] for each in first.run(later)]


@pytest.mark.parametrize(
    "times_min", [range(3000), [minute % 300 + minute // 300 * -2000 for minute in range(0, 9000, 5)]]
)
def test_forecasts_that_wait_for_their_outcome_are_few(times_min):
    forecaster = Forecaster(BUNDLE)
    list(forecaster.run(event(minute, "glucose", 100 + minute % 7) for minute in times_min))
    assert 0 < len(forecaster.patient.correction.pending.rows) <= 82


def falling_then_hovering():
    rng = np.random.default_rng(2)
    levels = [*np.linspace(150, 80, 25), *(79 + rng.normal(0, 1.5, 100)), *np.linspace(82, 150, 20)]
    return [event(5 * step, "glucose", round(level)) for step, level in enumerate(levels)]


def lengths(flags):
    return [len(list(run)) for flag, run in groupby(flags) if flag]


def test_the_warning_starts_at_the_threshold_and_flickers_less_than_the_probability():
    forecasts = [each for each in Forecaster(BUNDLE, low_threshold=0.12).run(falling_then_hovering()) if each.values]
    above = [each.low_probability >= 0.12 for each in forecasts]
    warned = [each.low_warning for each in forecasts]
    assert warned.index(True) == above.index(True)
    assert all(warning for warning, is_above in zip(warned, above) if is_above)
    assert min(lengths(above)) == 1
    assert min(lengths(warned)) >= 6
    assert not warned[-1]


def test_a_steady_fall_is_warned_of_in_time():
    falling = [event(minute, "glucose", 160 - minute) for minute in range(0, 100, 5)]
    first = next(each for each in Forecaster(BUNDLE).run(falling) if each.low_warning)
    assert 10 <= 90 - (first.time - START) / 60 <= 45


def test_a_warning_stands_through_a_restart():
    first = Forecaster(BUNDLE)
    second = Forecaster(BUNDLE)
    assert list(first.run(event(minute, "glucose", 115 - minute) for minute in range(0, 45, 5)))[-1].low_warning
    second.restore(first.snapshot())
    recovered = second.feed(event(45, "glucose", 105))
    assert (recovered.low_probability < 0.1, recovered.low_warning) == (True, True)


@pytest.mark.parametrize("threshold", [0, -1, 1.5, float("nan")])
def test_a_threshold_that_is_no_probability_is_refused(threshold):
    with pytest.raises(GlucastError, match="low threshold is a probability"):
        Forecaster(BUNDLE, low_threshold=threshold)
