"""How often training draws each row.

For a new model, a person's original rows form one group and their augmented rows another. A row's weight is

    person's weight * (augmented weight, if augmented) * sqrt(min(full weight rows / rows in the group, 1))
                    / RMS change in the group * (near low weight under 95 mg/dL, falling to 1 at 135 mg/dL)

So a long trace counts for more, but less than in proportion. A person whose glucose swings more counts for less, since
scores are means over people of a root mean square. The last factor goes by an input alone, so it biases no output.

For fine-tuning, a row's weight is exp(-age / 40 days).
"""

from __future__ import annotations

import numpy as np

from glucast.arrays import Array
from glucast.events import DAY
from glucast_train.data.dataset import Dataset
from glucast_train.options import Settings

_LEAST_RMS_CHANGE_MG_DL = 10
_NEAR_LOW_MG_DL = 95
_FAR_FROM_LOW_MG_DL = 135
_MEMORY_S = 40 * DAY


def balance_people(data: Dataset, settings: Settings) -> Array:
    """Give the weights of a new model's training rows, of shape (rows,). The formula's constants are settings."""
    training = data.training
    weights = np.zeros(len(training.times))
    for number, person in enumerate(data.people):
        is_theirs = training.person == number
        for group in (is_theirs & ~training.is_augmented, is_theirs & training.is_augmented):
            weights[group] = person.weight * _group_weight(training.changes[group], settings["full_weight_rows"])
    weights[training.is_augmented] *= settings["augmented_weight"]
    levels_mg_dl = [_NEAR_LOW_MG_DL, _FAR_FROM_LOW_MG_DL]
    return weights * np.interp(training.glucose, levels_mg_dl, [settings["near_low_weight"], 1])


def favour_recent(data: Dataset) -> Array:
    """Give the weights for fine-tuning, of shape (rows,). A row's age is counted from its person's last reading."""
    last_times = np.array([person.span.end if person.span else 0 for person in data.people])
    ages_s = last_times[data.training.person] - data.training.times
    return np.exp(-ages_s / _MEMORY_S)


def _group_weight(changes: Array, full_weight_rows: int) -> float:
    known_changes = changes[np.isfinite(changes)]
    if not len(known_changes):
        return 0
    rms_change_mg_dl = max(float(np.sqrt(np.mean(known_changes**2))), _LEAST_RMS_CHANGE_MG_DL)
    return min(full_weight_rows / len(changes), 1) ** 0.5 / rms_change_mg_dl
