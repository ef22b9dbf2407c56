"""Where an ordered mode's labels lie, in steps, and the cycle along them, if the data has one."""

import numpy as np
import pandas as pd

from sklearn_gctf._forks import delaying_forks
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import ListBox, list_cells
from sklearn_gctf.data.ordered import places_of
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.signals.listed import fibre_numbers

_LONGEST_GRID, _MOST_GRID_CELLS = 2**18, 2**22
_FEWEST_PAIRS = 30  # of readings, for a lag to count
_LEAST_PROMINENCE, _NEARLY = 0.1, 0.6  # of a peak in the autocorrelation; and of the best one, for a shorter lag


def ordered_axes(schema: Schema) -> list[int]:
    """List the target's axes that have an order. Along one end of an undirected link, scores would not be mirrored."""
    paired = {axis for pair in schema.undirected for axis in pair}
    return [axis for axis, mode in enumerate(schema.target_modes) if mode in schema.ordered and axis not in paired]


def steps_of(schema: Schema, axis: int, labels: pd.Index | None = None) -> Array:
    """Return each label's distance from the first fitted one, in the usual step between neighbours."""
    fitted = schema.layout().entities[axis].labels
    places = places_of(fitted, fitted)
    gaps = np.diff(np.unique(places))
    step = np.quantile(gaps, 0.5, method="lower") if len(gaps) else 1.0
    return ((places if labels is None else places_of(labels, fitted)) - places.min()) / step


def cycle_along(problem: Problem, axis: int, is_clear: bool) -> int | None:
    """Return the length in steps of the training cells' clear cycle, or of the likeliest one however faint."""

    def find() -> int | None:
        readings = list_cells(problem.learnt.local, only_links=problem.task.has_links)
        steps, least_prominence = steps_of(problem.schema, axis), _LEAST_PROMINENCE if is_clear else 0.0
        return _cycle(readings, axis, steps, problem.task.has_links, least_prominence)

    return problem.shared((cycle_along, axis, is_clear), find)


def _cycle(readings: ListBox, axis: int, steps: Array, has_zeros: bool, least_prominence: float) -> int | None:
    """Find the shortest lag at which the fibres' autocorrelation has a peak that is not far below the highest."""
    with delaying_forks():  # it would add a tenth of a second to every start
        from scipy.signal import find_peaks

    length = round(steps.max()) + 1
    if not 6 <= length <= _LONGEST_GRID or not len(readings.values):
        return None
    fibres = np.broadcast_to(fibre_numbers(readings.shape, readings.cells, axis), readings.values.shape)
    _, rows, counts = np.unique(fibres, return_inverse=True, return_counts=True)
    fullest = np.argsort(-counts, kind="stable")[: _MOST_GRID_CELLS // length]
    is_kept = np.isin(rows, fullest)
    at = np.searchsorted(np.sort(fullest), rows[is_kept]), steps.round().astype(np.intp)[readings.cells[axis, is_kept]]
    values, is_read = np.zeros((len(fullest), length)), np.full((len(fullest), length), has_zeros)
    values[at], is_read[at] = readings.values[is_kept], True
    values = (values - (values.sum(axis=1) / is_read.sum(axis=1))[:, None]) * is_read

    products, n_pairs = _lagged_products(values), _lagged_products(1.0 * is_read)
    lags = np.flatnonzero(n_pairs >= _FEWEST_PAIRS)
    if len(lags) < 3 or not products[0] > 0:
        return None
    correlations = products[lags] / n_pairs[lags] / (products[0] / n_pairs[0])
    peaks, properties = find_peaks(correlations, height=0, prominence=least_prominence)
    if not len(peaks):
        return None
    # A ripple on the slope from a lag of 0 is high too, so a peak must also stand out about as much as any.
    peaks = peaks[properties["prominences"] >= _NEARLY * properties["prominences"].max()]
    heights = correlations[peaks]
    return int(lags[peaks[np.argmax(heights >= _NEARLY * heights.max())]])


def _lagged_products(rows: Array) -> Array:
    """Sum the products of entries at each lag, up to half the rows' length."""
    with delaying_forks():
        from scipy import fft

    size = fft.next_fast_len(2 * rows.shape[1])
    power = (np.abs(fft.rfft(rows, size)) ** 2).sum(axis=0)
    return fft.irfft(power, size)[: rows.shape[1] // 2 + 2]
