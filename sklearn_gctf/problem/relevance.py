"""Test which sources say anything about the target, on its training cells.

A source is relevant if entities with like rows in it have like slices of the target. The statistic is the alignment of
the two kernels off their diagonals, and shuffling the entities shows what chance gives.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import scipy.stats
from sklearn.utils.extmath import randomized_svd, row_norms

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import LocalBox
from sklearn_gctf.data.encoding.sources import Source, unit_rows

_N_COMPONENTS, _N_SHUFFLES = 24, 24
_FEWEST_ENTITIES, _MOST_ENTITIES = 12, 20_000
_ENOUGH = 3.0  # standard deviations above chance
_WEAKEST = 0.05


class Evidence(NamedTuple):
    """How far above chance a source is, and the share of the slices' variance that it explains."""

    deviations: float
    share: float


def with_strengths(
    sources: Sequence[Source], box: LocalBox, axes: Mapping[str, int], random: np.random.Generator
) -> list[Source]:
    """Give each source a strength relative to its mode's best; or 0, if it is no better than chance."""
    kept = [
        source for source in sources if source.mode not in axes
    ]  # these reach the target only through coupled datasets
    for mode, axis in axes.items():
        of_mode, entities = (
            [source for source in sources if source.mode == mode],
            np.flatnonzero(box.summary.touched[axis]),
        )
        if not of_mode or len(entities) < _FEWEST_ENTITIES:
            kept += of_mode
            continue
        entities = np.sort(random.permutation(entities)[:_MOST_ENTITIES])
        profiles = _profiles(box, axis, entities, random)
        by_source = [_evidence(source.rows[entities], profiles, random) for source in of_mode]
        # Among few entities even a good source barely stands out, and a new one has nothing else to go by.
        enough = min(_ENOUGH, math.log2(len(entities) / _FEWEST_ENTITIES))
        shares = [max(evidence.share, 1e-9) if evidence.deviations > enough else 0.0 for evidence in by_source]
        strengths = [math.sqrt(max(share / max(shares), _WEAKEST)) if share else 0.0 for share in shares]
        kept += [replace(source, strength=float(strength)) for source, strength in zip(of_mode, strengths, strict=True)]
    return kept


def _profiles(box: LocalBox, axis: int, entities: Array, random: np.random.Generator) -> Array:
    """Sum up each entity's slice in a few numbers: its leading components, and its level."""
    summary = box.summary
    has_gaps = 4 * summary.n_observed < 3 * summary.n_spanned or summary.n_zeros < summary.n_links
    listed = box.to_list() if has_gaps else None
    cells, values = box.links() if listed is None else (listed.cells, listed.values)
    rest = [n for n in range(len(box.shape)) if n != axis]
    # The unfolding has a column for each fibre that occurs.
    _, columns = np.unique(keys.keys_on(rest, box.shape, cells), return_inverse=True)
    values = values / np.float64(summary.unit)
    if has_gaps:
        # Take out the overall level and each column's own, shrunk, so that what is left is the entity's.
        values = values - values.mean()
        values = values - (np.bincount(columns, values) / (np.bincount(columns) + 2))[columns]
    matrix = scipy.sparse.csr_array((values, (cells[axis], columns)), (box.shape[axis], columns.max(initial=0) + 1))
    matrix = matrix[entities]
    rows, sizes, _ = randomized_svd(
        unit_rows(matrix), min(_N_COMPONENTS, *matrix.shape), n_iter=2, random_state=int(random.integers(2**31))
    )
    components = (rows - rows.mean(axis=0)) * sizes
    level = scipy.stats.rankdata(np.round(matrix.sum(axis=1), 9)) - (len(entities) + 1) / 2
    level *= np.linalg.norm(components, axis=0).max() / (np.linalg.norm(level) or 1)
    return np.column_stack([components, level])


def _evidence(rows: Any, profiles: Array, random: np.random.Generator) -> Evidence:
    n, mean = len(profiles), np.ravel(rows.mean(axis=0))
    # The diagonal of the centred kernel, which the alignment leaves out.
    lengths = row_norms(rows, squared=True) - 2 * (rows @ mean) + mean @ mean

    def alignment(of_entities: Array) -> float:
        return float(np.sum((rows.T @ of_entities) ** 2) - lengths @ row_norms(of_entities, squared=True))

    by_chance = np.array([alignment(profiles[random.permutation(n)]) for _ in range(_N_SHUFFLES)])
    gain, total = alignment(profiles) - by_chance.mean(), np.sum(profiles**2)
    if not by_chance.std() > 1e-9 * total:
        return Evidence(0.0, 0.0)
    # The squared size of the source's kernel off its diagonal, by Hutchinson's estimator.
    probes = random.choice([-1.0, 1.0], (n, 16))
    images = rows @ (rows.T @ (probes - probes.mean(axis=0)))
    size = np.sum((images - images.mean(axis=0) - lengths[:, None] * probes) ** 2) / probes.shape[1]
    return Evidence(gain / by_chance.std(), gain / size * lengths.sum() / total)
