"""The library of windows for the latent-variable model of Sun et al. (2020), and its number of neighbours."""

from __future__ import annotations

import numpy as np

from glucast.arrays import Array, pack, unpack
from glucast.errors import GlucastError
from glucast.events import MINUTE
from glucast.model.runtimes.latent import Library
from glucast.readings import TOLERANCE_S
from glucast_train.data.dataset import Data
from glucast_train.families import Fitted, Task, relative_error
from glucast_train.progress import progress

NEIGHBOURS = (50, 100, 200, 400, 800, 1600, 3200)
_FEWEST_WINDOWS = 20
_FILLING_NEIGHBOURS = 200
_CHOOSING_ROWS = 600  # of validation data; each costs a PCA for each number of neighbours
_BETWEEN_PEOPLE_S = 2**40


def fit(task: Task) -> Fitted:
    data = task.data
    past, outputs, now = len(data.names), len(data.output_min), data.names.index("glucose@0")
    unit_mg_dl = float(data.scaling.scale[now])
    windows = _gaps_filled(_windows(data, now), past, len(data.recipe["channels"]))
    if task.start:
        windows = np.vstack([unpack(task.start.data)["windows"], windows])
    if len(windows) < _FEWEST_WINDOWS:
        raise GlucastError(f"the latent-variable model needs {_FEWEST_WINDOWS} windows with no gap up to the horizon")

    library, held = Library(windows, past), data.validation.thinned(_CHOOSING_ROWS // (20 if task.options.tiny else 1))
    chosen = task.settings["neighbours"]
    choices = [chosen] if chosen else sorted({min(count, len(windows)) for count in NEIGHBOURS})
    errors = {}
    with progress("neighbours", len(choices), task.options.progress) as advance:
        for count in choices:
            futures = np.array([library.complete(row, count)[past : past + outputs] - row[now] for row in held.inputs])
            errors[count] = relative_error(futures * unit_mg_dl, held.changes)
            advance()
    neighbours = min(errors, key=errors.__getitem__)
    found = {"neighbours": neighbours, "relative_error": {str(count): error for count, error in errors.items()}}
    details = {"past": past, "outputs": outputs, "now": now, "neighbours": neighbours}
    return Fitted(pack({"windows": windows}), details, found, unit_mg_dl)


def _windows(data: Data, now: int) -> Array:
    """Each row, the glucose that followed, and the insulin on board that followed, in the units of the last step."""
    training = data.training
    glucose = training.inputs[:, [now]] + training.changes / data.scaling.scale[now]
    parts = [training.inputs, glucose]
    if now + 1 < len(data.names):
        # The rows may have been thinned, and insulin on board is smooth: take it from the last row by then.
        times = training.person * _BETWEEN_PEOPLE_S + training.times
        later = times[:, np.newaxis] + np.array(data.output_min) * MINUTE + TOLERANCE_S
        parts.append(training.inputs[times.searchsorted(later, "right") - 1, now + 1])
    return np.hstack(parts)[np.isfinite(glucose).all(axis=1)].astype(np.float32)


def _gaps_filled(windows: Array, past: int, channels: int) -> Array:
    """Fill a window's past as a forecast would: from whole windows that are like it, knowing nothing that followed."""
    has_gap = np.isnan(windows).any(axis=1)
    if (~has_gap).sum() >= _FILLING_NEIGHBOURS:
        whole = Library(windows[~has_gap, :past], past)
        for index in np.flatnonzero(has_gap):
            row = windows[index, :past]
            row[np.isnan(row)] = whole.complete(row, _FILLING_NEIGHBOURS)[np.isnan(row)]
        return windows
    # A 15-minute sensor gives no whole window. A gap holds the reading before; at the start, the window's first.
    steps = range(0, past, channels)
    for column, source in (*zip(steps[1:], steps), *zip(steps[-2::-1], steps[::-1])):
        windows[:, column] = np.where(np.isnan(windows[:, column]), windows[:, source], windows[:, column])
    return windows
