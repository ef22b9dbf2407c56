"""The embeddings of a `LinkPredictor`: its factor models' rows side by side, and what the tables add to those."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.preprocessing import normalize
from sklearn.utils.extmath import randomized_svd

from sklearn_gctf._typing import Array
from sklearn_gctf.blend.state import FittedPredictor
from sklearn_gctf.data.boxes.local import LocalBox, slice_counts
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding.sources import slices
from sklearn_gctf.errors import InputError
from sklearn_gctf.results.likeness import directions, rows_without_biases, with_doubt
from sklearn_gctf.signals.factors.signal import FactorSignal

_SIDE_SHARE = 0.15  # beside the factor models, which hold whatever of the side data predicts links
_WIDEST = 32

Block = tuple[float, Array]
"""Some rows of length 1 or 0, and their share of a cosine."""


def embed(predictor: FittedPredictor, mode: str) -> Array:
    """Return a row of length 1 for each entity of a mode, or of zeros if nothing is known of it."""
    if mode not in predictor.embeddings:
        rows = _rows_of(predictor, mode, ())
        if rows is None:
            raise InputError(
                f'This model holds nothing that tells the entities of mode "{mode}" apart.',
                "If it was saved by an earlier release, fit it again.",
                option="mode",
            )
        predictor.embeddings[mode] = with_doubt(rows, _count_cells(predictor, mode))
    return predictor.embeddings[mode]


def _rows_of(predictor: FittedPredictor, mode: str, asking: Collection[str]) -> Array | None:
    """Join the blocks of a mode. Those that are `asking` for it are not asked in turn."""
    blocks = _sharing(1.0, list(_of_members(predictor, mode)))
    if mode not in predictor.schema.target_modes:
        blocks += _sharing(1.0, list(_of_linked(predictor, mode, asking)))
    elif not blocks:  # biases alone
        blocks = list(_of_target(predictor, mode))
    described = predictor.data.described if predictor.data else ()
    of_sides = [(1.0, _few_directions(one.rows)) for one in described if one.source.mode == mode]
    blocks += _sharing(_SIDE_SHARE, of_sides)
    return normalize(np.hstack([np.sqrt(share) * rows for share, rows in blocks])) if blocks else None


def _sharing(total: float, blocks: list[Block]) -> list[Block]:
    shares = sum(share for share, _ in blocks)
    return [(total * share / shares, rows) for share, rows in blocks]


def _of_members(predictor: FittedPredictor, mode: str) -> Iterator[Block]:
    for share, signal in zip(predictor.blend.weights.shares.tolist(), predictor.blend.signals, strict=True):
        member = signal.unwrapped
        if isinstance(member, FactorSignal) and mode in member.fitted.schema.entities:
            rows = rows_without_biases(member.fitted, mode)
            if rows is not None:
                yield share, directions(rows)


def _tables_on(predictor: FittedPredictor, mode: str) -> Iterator[tuple[Dataset, int]]:
    for table in predictor.data.all_tables.values() if predictor.data else ():
        yield from ((table, axis) for axis, its_mode in enumerate(table.modes) if its_mode == mode)


def _of_linked(predictor: FittedPredictor, mode: str, asking: Collection[str]) -> Iterator[Block]:
    """Describe a tag, say, by the films that have it."""
    for table, axis in _tables_on(predictor, mode):
        cells, values = table.local.links()
        for other, other_mode in enumerate(predictor.schema.modes[table.name]):
            if (
                other_mode not in (mode, *asking)
                and (rows := _rows_of(predictor, other_mode, (mode, *asking))) is not None
            ):
                steps = scipy.sparse.csr_array((values, (cells[axis], cells[other])), (table.shape[axis], len(rows)))
                yield 1.0, normalize(steps @ (rows - rows.mean(axis=0)))


def _of_target(predictor: FittedPredictor, mode: str) -> Iterator[Block]:
    """Describe an entity by its own cells of the target, less their mean."""
    for table, axis in _tables_on(predictor, mode):
        if table.name == predictor.schema.target and table.ndim > 1:
            box: LocalBox = table.local
            if not predictor.task.has_links:
                box = replace(listed := box.to_list(), values=listed.values - listed.summary.mean)
            yield 1.0, _few_directions(slices(box, axis))


def _few_directions(rows: Any) -> Array:
    """Keep the leading components of some dense or sparse rows. A row of zeros says nothing, and stays one."""
    says_something = np.ravel(abs(rows).sum(axis=1)) > 0
    if min(rows.shape) > _WIDEST or scipy.sparse.issparse(rows):
        left, sizes, _ = randomized_svd(rows.astype(np.float64), min(_WIDEST, *rows.shape), random_state=0)
        rows = left * sizes
    return directions(rows) * says_something[:, None]


def _count_cells(predictor: FittedPredictor, mode: str) -> Array | None:
    """Count each entity's cells of the target or, on another mode, its links in the side tables."""
    if mode in predictor.schema.target_modes:
        return predictor.count_cells()[mode]
    counts = [slice_counts(table.shape, table.local.links()[0])[axis] for table, axis in _tables_on(predictor, mode)]
    return np.sum(counts, axis=0) if counts else None
