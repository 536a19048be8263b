"""The latent-variable model of Sun et al. (2020), whose maths is in `glucast.model.runtimes.latent`.

It fits a small model afresh for each forecast, from the nearest windows of a library. So training only collects the
library, and chooses the number of neighbours. A window is laid out as

    [the row's inputs, glucose at each horizon, insulin on board at each horizon]

and its first part is called its past. The last part is absent for a person with no insulin on record.

The paper names no measure of nearness, so the Euclidean distance between standardised values is our choice. It also
interpolates short gaps in training. Here a gap in a window's past is filled by the model itself, and a window with a
gap in its future is dropped.
"""

from __future__ import annotations

import numpy as np

from glucast.arrays import Array, pack, unpack
from glucast.errors import GlucastError
from glucast.events import MINUTE
from glucast.model.runtimes.latent import WindowLibrary
from glucast.readings import TOLERANCE_S
from glucast_train.data.dataset import Dataset
from glucast_train.families.protocol import Fitted, Task, predict_row_by_row
from glucast_train.progress import progress
from glucast_train.validation import relative_error

_NEIGHBOUR_COUNTS = (50, 100, 200, 400, 800, 1600, 3200)
_FEWEST_WINDOWS = 20
_FILLING_NEIGHBOURS = 200
_VALIDATION_ROWS = 600  # each costs a PCA for each number of neighbours
_TINY_VALIDATION_ROWS = 30
_BETWEEN_PEOPLE_S = 2**40  # puts everybody's rows on one rising time axis, with no two people near each other

predict = predict_row_by_row


def fit(task: Task) -> Fitted:
    """Collect the library, which when personalising includes the original's windows, and choose the neighbours."""
    data = task.data
    past_width = len(data.names)
    glucose_column = data.names.index("glucose@0")
    windows = _collect_windows(data, glucose_column)
    _fill_gaps(windows, past_width, channels=len(data.recipe["channels"]))
    if task.start:
        windows = np.vstack([unpack(task.start.data)["windows"], windows])
    if len(windows) < _FEWEST_WINDOWS:
        raise GlucastError(f"the latent-variable model needs {_FEWEST_WINDOWS} windows with no gap up to the horizon")

    unit_mg_dl = float(data.scaling.scale[glucose_column])
    errors = _score_neighbour_counts(task, windows, glucose_column, unit_mg_dl)
    neighbours = min(errors, key=lambda count: errors[count])
    return Fitted(
        data=pack({"windows": windows}),
        details={"past": past_width, "outputs": len(data.output_min), "now": glucose_column, "neighbours": neighbours},
        found={"neighbours": neighbours, "relative_error": {str(count): error for count, error in errors.items()}},
        output_scale=unit_mg_dl,
    )


def _score_neighbour_counts(task: Task, windows: Array, glucose_column: int, unit_mg_dl: float) -> dict[int, float]:
    """Give the relative error on validation data for each number of neighbours, or for the user's number alone."""
    past_width = len(task.data.names)
    future_glucose = slice(past_width, past_width + len(task.data.output_min))
    library = WindowLibrary(windows, past_width)
    validation = task.data.validation.thin(_TINY_VALIDATION_ROWS if task.options.tiny else _VALIDATION_ROWS)
    if task.settings["neighbours"]:
        counts = [task.settings["neighbours"]]
    else:
        counts = sorted({min(count, len(windows)) for count in _NEIGHBOUR_COUNTS})
    errors = {}
    with progress("neighbours", len(counts), task.options.progress) as advance:
        for count in counts:
            changes = [library.complete(row, count)[future_glucose] - row[glucose_column] for row in validation.inputs]
            errors[count] = relative_error(np.array(changes) * unit_mg_dl, validation.changes)
            advance()
    return errors


def _collect_windows(data: Dataset, glucose_column: int) -> Array:
    """Give a window for each row that has a reading at every horizon. Its future is scaled as its last step is."""
    training = data.training
    future_glucose = training.inputs[:, [glucose_column]] + training.changes / data.scaling.scale[glucose_column]
    parts = [training.inputs, future_glucose]
    insulin_column = glucose_column + 1
    if insulin_column < len(data.names):
        # The rows may have been thinned, and insulin on board is smooth: take it from the last row by then.
        times = training.person * _BETWEEN_PEOPLE_S + training.times
        due = times[:, np.newaxis] + np.array(data.output_min) * MINUTE + TOLERANCE_S
        last_rows = times.searchsorted(due, "right") - 1
        parts.append(training.inputs[last_rows, insulin_column])
    return np.hstack(parts)[np.isfinite(future_glucose).all(axis=1)].astype(np.float32)


def _fill_gaps(windows: Array, past_width: int, channels: int) -> None:
    """Fill each window's past in place, as a forecast would: from whole pasts like it, and not from its future."""
    has_gap = np.isnan(windows).any(axis=1)
    if (~has_gap).sum() < _FILLING_NEIGHBOURS:  # a 15-minute sensor gives no whole window
        _hold_readings(windows, glucose_columns=range(0, past_width, channels))
        return
    whole_pasts = WindowLibrary(windows[~has_gap, :past_width], past_width)
    for index in np.flatnonzero(has_gap):
        past = windows[index, :past_width]
        is_missing = np.isnan(past)
        past[is_missing] = whole_pasts.complete(past, _FILLING_NEIGHBOURS)[is_missing]


def _hold_readings(windows: Array, glucose_columns: range) -> None:
    """Fill each gap with the reading before it, and then a gap at the start with the window's first reading."""
    for columns in (glucose_columns, glucose_columns[::-1]):
        for source, column in zip(columns, columns[1:]):
            windows[:, column] = np.where(np.isnan(windows[:, column]), windows[:, source], windows[:, column])
