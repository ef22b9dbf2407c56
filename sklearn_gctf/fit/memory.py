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
from sklearn_gctf.losses.softmax import Softmax
from sklearn_gctf.solvers.history import N_PAIRS

_FOLD_IN_COPIES = 16
_QUASI_NEWTON_COPIES = 2 * N_PAIRS + 4  # beyond those of the other solvers
_IN_TURN_COPIES, _STOCHASTIC_COPIES = 6, 4


def fit_bytes(setup: Setup, settings: Settings, is_checkpointed: bool) -> int:
    """Return the most memory that the factors take during a fit."""
    model, is_single, is_bayesian = setup.model, setup.dtype.itemsize == 4, settings.solver == "vb"
    sizes = {name: math.prod(setup.shape(name)) for name in model.factors}
    n_kept = _solver_copies(setup, settings, is_checkpointed) * sum(sizes.values())
    in_update = dict.fromkeys(sizes, 0)  # what a factor needs only at its own turn
    for name, dataset in setup.datasets.items():
        equation = model.equation(name)
        is_weighted = name == setup.schema.target and settings.link_weight != 1
        has_gaps = dataset.box.summary.n_observed < math.prod(dataset.shape)
        n_engines = 1 + is_weighted + has_gaps
        if not equation.is_product:
            # A sum's operands are built from its factors, and each has its packed copy and its Deltas.
            operands = lower_with(equation, setup.shapes(name), setup.known).operands
            n_entries = sum(math.prod(operand.shape) for operand in operands if operand.factor not in setup.known)
            n_kept += (4 + 2 * n_engines) * n_entries
            continue

        # Unpadded Deltas are made for a full denominator, for float64 answers, and to add up several engines'.
        n_unpadded = 0 if setup.losses[name].p == 1 else 2
        if is_single:
            n_unpadded += 2
        if n_engines > 1:
            n_unpadded += 2 * n_engines
        for factor in equation.factors:
            if factor in sizes:
                # Each engine keeps a copy padded to whole vectors, and answers with Deltas of that size.
                padded = _padded(setup, factor)
                n_kept += (n_engines + is_bayesian) * padded + (sizes[factor] if is_single else 0)
                in_update[factor] += (1 + n_engines + is_weighted) * padded + n_unpadded * sizes[factor]
    return 8 * (n_kept + max(in_update.values()))


def _solver_copies(setup: Setup, settings: Settings, is_checkpointed: bool) -> int:
    """Count the copies that the solver keeps of every factor."""
    n_copies = 6
    if settings.solver == "vb":
        n_copies += 3
    if settings.n_init > 1:
        n_copies += 4
    if is_checkpointed:
        n_copies += 4
    if isinstance(setup.losses[setup.schema.target], Softmax):
        n_copies += _STOCHASTIC_COPIES
    elif setup.signed:
        n_copies += _IN_TURN_COPIES if setup.is_huge_and_quadratic else _QUASI_NEWTON_COPIES
    return n_copies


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
