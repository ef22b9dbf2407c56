"""Refuse a fit whose factors, with their working copies, would pass `MAX_BYTES`.

The counts are upper bounds on measured peaks; a test holds them to that.
"""

import math
from collections.abc import Mapping

from sklearn_gctf import limits
from sklearn_gctf._typing import Shape
from sklearn_gctf.engines.sparse.plan import lane_width
from sklearn_gctf.fit.parts import lower_with
from sklearn_gctf.fit.settings import Settings
from sklearn_gctf.fit.setup import Setup
from sklearn_gctf.solvers.history import N_PAIRS

_FOLD_IN_COPIES = 16
_QUASI_NEWTON_COPIES = 2 * N_PAIRS + 4  # beyond those of the other solvers
_IN_TURN_COPIES = 6


def fit_bytes(setup: Setup, settings: Settings, is_checkpointed: bool) -> int:
    """Return the most memory that the factors take during a fit."""
    model, is_single, is_bayesian = setup.model, setup.dtype.itemsize == 4, settings.solver == "vb"
    sizes = {name: math.prod(setup.shape(name)) for name in model.factors}
    # The solver keeps these of every factor.
    n_numbers = (6 + 3 * is_bayesian + 4 * (settings.n_init > 1) + 4 * is_checkpointed) * sum(sizes.values())
    n_numbers += _signed_copies(setup) * sum(sizes.values())
    in_update = dict.fromkeys(sizes, 0)
    for name, dataset in setup.datasets.items():
        is_weighted = name == setup.schema.target and settings.link_weight != 1
        has_gaps = dataset.box.summary.n_observed < math.prod(dataset.shape)
        n_engines = 1 + is_weighted + has_gaps
        if not model.equation(name).is_product:
            # A sum's operands are built from its factors, and each has its packed copy and its Deltas.
            operands = lower_with(model.equation(name), setup.shapes(name), setup.known).operands
            n_numbers += (4 + 2 * n_engines) * sum(
                math.prod(own.shape) for own in operands if own.factor not in setup.known
            )
            continue
        for factor in (factor for factor in model.equation(name).factors if factor in sizes):
            # Each engine keeps a copy padded to whole vectors, and answers with Deltas of that size.
            padded = _padded(setup, factor)
            n_numbers += (n_engines + is_bayesian) * padded + is_single * sizes[factor]
            in_update[factor] += (1 + n_engines + is_weighted) * padded
            in_update[factor] += (
                2 * (setup.losses[name].p != 1) + 2 * is_single + 2 * n_engines * (n_engines > 1)
            ) * sizes[factor]
    return 8 * (n_numbers + max(in_update.values()))


def _signed_copies(setup: Setup) -> int:
    return 0 if not setup.signed else _IN_TURN_COPIES if setup.is_huge_and_quadratic else _QUASI_NEWTON_COPIES


def _padded(setup: Setup, factor: str) -> int:
    width = max((size for size in setup.model.dimensions[factor] if isinstance(size, int)), default=1)
    return math.prod(setup.shape(factor)) // width * math.prod(lane_width(width, 8))


def check_fit(setup: Setup, settings: Settings, is_checkpointed: bool) -> None:
    """Refuse a fit before its factors are allocated."""
    shapes = {name: setup.shape(name) for name in setup.model.factors}
    limits.check_memory(
        fit_bytes(setup, settings, is_checkpointed),
        f"Fitting the factors, {_largest(shapes)},",
        in_python="Lower the rank, or pass Tables, which number only the ids that occur.",
        option="rank",
    )


def check_fold_in(shapes: Mapping[str, Shape], is_signed: bool) -> None:
    """Refuse to fold in new rows of these shapes, before they are allocated."""
    if not shapes:
        return
    n_copies = _FOLD_IN_COPIES + (_QUASI_NEWTON_COPIES if is_signed else 0)
    n_bytes = 8 * n_copies * sum(map(math.prod, shapes.values()))
    limits.check_memory(n_bytes, f"Folding in these rows, {_largest(shapes)},", "Fold them in by batches.")


def _largest(shapes: Mapping[str, Shape]) -> str:
    """Name the largest factor, for a message."""
    name = max(shapes, key=lambda name: math.prod(shapes[name]))
    return f'the largest being "{name}" of shape {shapes[name]}'
