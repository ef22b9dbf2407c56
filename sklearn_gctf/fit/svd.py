"""Where a fit starts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sklearn_gctf import _tensorly
from sklearn_gctf._typing import Array, Factors, Shape
from sklearn_gctf.data.boxes.local import LocalBox
from sklearn_gctf.data.boxes.unfoldings import imputed, is_small, sparse_matrix, unfoldings
from sklearn_gctf.model import Product
from sklearn_gctf.solvers.multiplicative import sweep
from sklearn_gctf.solvers.objective import Objective, Point, State
from sklearn_gctf.solvers.run import Iterate, Run, run

_LIFT = 0.1  # of a column's mean: an exact zero would never move under multiplicative updates
_FIRST_RIDGE, _GROWING_SWEEPS = 0.1, 20


def random_start(shapes: Mapping[str, Shape], scales: Mapping[str, float], random: np.random.Generator) -> Factors:
    """Draw positive factors whose means are their scales."""
    return {name: scales[name] * random.uniform(_LIFT, 2 - _LIFT, shape) for name, shape in shapes.items()}


def svd_start(
    product: Product, names: Sequence[str], box: LocalBox, scales: Mapping[str, float], random: np.random.Generator
) -> Factors:
    """Start the free factors of one equation that are matrices over an axis, from its observed cells."""
    matrices = {
        position: own
        for position, own in enumerate(product.operands)
        if names[position] in scales and len(own) == 2 and len(product.axes_in(own)) == 1
    }
    ranks = {position: product.sizes[max(own)] for position, own in matrices.items()}
    form = product.classical_form()
    is_plain = product.ndim > 1 and len(matrices) == product.ndim
    if is_plain and form and is_small(box):
        tensor, by_axis = imputed(box), [ranks[position] for position in form.matrices]
        if form.core is None:
            found = _tensorly.cp_start(tensor, by_axis[0], random)
        else:
            found = _tensorly.tucker_start(tensor, by_axis, random)
        columns = dict(zip(form.matrices, found, strict=True))
    elif is_plain and form and form.core is None and (matrix := sparse_matrix(box, random)) is not None:
        both = _tensorly.unfolding_start(matrix, ranks[form.matrices[0]], random)
        columns = dict(zip(form.matrices, both, strict=True))
    else:
        unfolded = unfoldings(box, [min(own) for own in matrices.values()], random)
        columns = {
            position: _tensorly.unfolding_start(matrix, ranks[position], random)[0]
            for position, matrix in zip(matrices, unfolded, strict=False)
        }
    start: Factors = {}
    for position, own in matrices.items():
        seen = box.summary.touched[min(own)]
        factor = np.ones((len(seen), ranks[position]))
        factor[seen] = _lifted(columns[position])
        start.setdefault(
            names[position], scales[names[position]] * np.ascontiguousarray(factor if own[0] < own[1] else factor.T)
        )
    return start


def _lifted(columns: Array) -> Array:
    """Give each column the mean 1, and no zero."""
    columns = np.nan_to_num(columns)
    means = columns.mean(axis=0)
    shares = np.divide(columns, means, out=np.ones(columns.shape), where=means > 0)
    return (shares + _LIFT) / (1 + _LIFT)


def after_sweeps(objective: Objective, factors: Factors, n_sweeps: int) -> Factors:
    """Run a few plain sweeps."""
    for _ in range(n_sweeps):
        factors = sweep(objective, Point(factors))
    return factors


def after_weaker_ridge(iterate: Iterate, objective: Objective, factors: Factors) -> Factors:
    """Sweep under a weaker ridge.

    A product of three or more small factors gains less than a ridge charges for them, so the full ridge would
    take most components of a start to zero, and they would stay there.
    """
    weaker = replace(objective, ridges={name: _FIRST_RIDGE * ridge for name, ridge in objective.ridges.items()})
    return run(iterate, weaker, Run(State(factors, np.nan, {})), _GROWING_SWEEPS).state.factors


def fold_in_rows(objective: Objective, factors: Factors, rows: Mapping[str, Array], n_sweeps: int) -> Factors:
    """Move only the flagged entries of some factors. Flags broadcast to their factor."""
    for _ in range(n_sweeps):
        for name, flags in rows.items():
            moved = after_sweeps(objective.restricted((name,)), factors, 1)
            factors = {**factors, name: np.where(flags, moved[name], factors[name])}
    return factors
