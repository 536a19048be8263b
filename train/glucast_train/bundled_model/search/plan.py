"""The whole budget of the search: each constant's first value, and then the others that are tried in its place."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

Candidates = Mapping[str, Sequence[float]]

NET: Candidates = {
    "width": (1.0, 0.75),  # a wider net would cost a rig more
    "epochs": (3, 2, 5),
    "learning_rate": (0.002, 0.001, 0.004),
    "weight_decay": (0.05, 0.15),
    "dropout_rate": (0.2, 0.35),
    "baseline_noise": (1.0, 0.5),
    "huber_limit": (3, 1.5),
    "band_weight": (0.5, 1),
    "risk_weight": (1, 3),
    "dose_weight": (0.15, 0.3),  # no less is tried, since accuracy alone would take the effect of doses away
    "overdose_weight": (0.02, 0.05),
    "augmented_weight": (0.35, 0.7),
    "near_low_weight": (1.5, 1, 3),
    "full_weight_rows": (12000, 50000),
    "unscored_weight": (0.5, 1),
}
NET_LEAST_GAIN = 0.001  # another seed moves the cost by about this much

TUNING: Candidates = {
    "memory_forecasts": (8640, 4320, 17280),
    "ridge": (4500, 2500, 8000),
    "constant_input": (3.3, 6),
    "largest_residual_errors": (3.5, 2.5),
    "largest_correction_errors": (1.5, 1),
    "offset_step_errors": (0.006, 0.003, 0.0015),
    "most_widening_errors": (2, 1),
    "most_narrowing_errors": (0.6, 0.3),
    "narrowest_half_band_errors": (0.2, 0.1),
    "low_ridge": (30, 10, 90),
    "largest_low_shift": (1.0, 2.0),
}
TUNING_LEAST_GAIN = 0.0001  # these trials share one net, so no seed comes between them

# A warning's threshold is the highest, and a trend's reach is the shortest, that catches this share of the lows.
CAUGHT_SHARE = 0.82  # as the first release's model did
THRESHOLDS = tuple(percent / 100 for percent in range(50, 0, -1))
TREND_AHEAD_MIN = (5, 10, 15, 20, 25, 30)
