"""Choose each start of a fit: an earlier fit, the user's factors, the SVD, or chance."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sklearn_gctf._text import choices, quoted
from sklearn_gctf._typing import Factors
from sklearn_gctf.data.labels.ids import positions_in
from sklearn_gctf.data.read import arrays
from sklearn_gctf.fit import support, svd
from sklearn_gctf.fit.formulation import Formulation
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.solvers.objective import State
from sklearn_gctf.solvers.variational import FIRST_SHAPE

_SIDE_SWEEPS = 3
_WARM_SWEEPS = 10


class Starts:
    """The starts of one fit. Only the first follows `init`; the others are random."""

    def __init__(self, formulation: Formulation, seed: int, earlier: Fitted | None) -> None:
        self._formulation, self._seed, self._earlier = formulation, seed, earlier
        self._problem, self._objective = formulation.problem, formulation.objective
        self.count = 1 if earlier is not None else formulation.settings.n_init

    def state(self, number: int) -> State:
        """Return one start."""
        problem, objective, init = self._problem, self._objective, self._formulation.settings.init
        random = np.random.default_rng([self._seed, number])
        shapes = {name: problem.shape(name) for name in objective.free}
        factors = {**problem.known, **svd.random_start(shapes, objective.scales, random)}
        memory: Factors = {}
        if self._earlier is not None:
            factors, memory = self._continued(factors, self._earlier)
        elif number == 0 and isinstance(init, Mapping):
            factors.update(self._given(init))
        else:
            if number == 0 and (init == "svd" or (init == "auto" and self._suits_svd())):
                factors = self._from_svd(factors, random)
            if len(objective.ridges.keys() & self._formulation.target_term.factors) >= 3:
                factors = svd.after_weaker_ridge(self._formulation.solver.fit, objective, self._rested(factors))
        return State(self._rested(factors), np.nan, memory)

    def _rested(self, factors: Factors) -> Factors:
        """Put each row that no cell touches where it stays put and adds no penalty."""
        objective, factors = self._objective, dict(factors)
        for name, flags in self._formulation.touched.items():
            at_rest = support.outside(flags) | (factors[name] == 0 if objective.prior else False)
            if at_rest.any():
                factors[name] = np.where(at_rest, objective.penalty(name).resting, factors[name])
        return factors

    def _suits_svd(self) -> bool:
        problem = self._problem
        is_classical = problem.product(problem.target).classical_form() is not None
        return is_classical and not problem.datasets[problem.target].is_distributed

    def _from_svd(self, factors: Factors, random: np.random.Generator) -> Factors:
        """Start the target's factors from its SVD, then the rest, and the rows it lacks, from side data."""
        formulation, objective, target = self._formulation, self._objective, self._formulation.target_term
        product, box = self._problem.product(self._problem.target), formulation.datasets[self._problem.target].local
        factors = {**factors, **svd.svd_start(product, target.factors, box, objective.scales, random)}
        private = tuple(name for name in objective.free if name not in target.factors)
        factors = svd.after_sweeps(objective.restricted(private), factors, _SIDE_SWEEPS)
        unseen = {name: support.outside(flags) for name, flags in formulation.seen_by_target.items()}
        unseen = {name: flags for name, flags in unseen.items() if flags.any()}
        return svd.fold_in_rows(objective.restricted(tuple(unseen), without=target), factors, unseen, _SIDE_SWEEPS)

    def _given(self, init: Mapping[str, Any]) -> Factors:
        problem, factors = self._problem, {}
        for name, value in init.items():
            what = f'The factor "{name}" in `init`'
            if name not in problem.model.factors:
                raise ValueError(f"{what} is not in the model. {choices(name, problem.model.factors)}")
            array = np.array(arrays.as_floats(what, np.asarray(value)), np.float64)
            if array.shape != problem.shape(name):
                raise ValueError(f"{what} has shape {array.shape}, but the data and `rank` need {problem.shape(name)}.")
            if not (np.isfinite(array).all() and array.min() >= 0 and array.any()):
                raise ValueError(f"{what} must be finite and non-negative, and not all zero.")
            factors[name] = array
        if missing := [name for name in self._objective.free if name not in factors]:
            raise ValueError(f"`init` lacks the factor {quoted(missing)}. Give one for each in:\n{problem.model}")
        return factors

    def _continued(self, factors: Factors, earlier: Fitted) -> tuple[Factors, Factors]:
        """Match an earlier fit's rows by label, and fold in the new labels."""
        problem, objective = self._problem, self._objective
        is_old: support.Touched = {}
        memory: Factors = {}
        for name in objective.free:
            dimensions = problem.model.dimensions[name]
            if earlier.model.dimensions.get(name) != dimensions:
                raise ValueError(
                    f'`warm_start` needs the model and rank of the earlier fit, but the factor "{name}" is new or has '
                    "changed. Set warm_start=False to start afresh."
                )
            rows = [
                self._earlier_rows(earlier, size) if isinstance(size, str) else np.arange(size) for size in dimensions
            ]
            factors[name] = earlier.factors[name][np.ix_(*rows)].astype(np.float64)
            is_old[name] = [positions >= 0 for positions in rows]
            if name in earlier.posterior and self._formulation.solver.is_bayesian:
                memory[name] = np.where(
                    support.outside(is_old[name]), FIRST_SHAPE, earlier.posterior[name][np.ix_(*rows)]
                )
        new = {name: flags for name in is_old if (flags := support.outside(is_old[name])).any()}
        factors = svd.fold_in_rows(objective, support.with_average_rows(factors, is_old), new, _WARM_SWEEPS)
        return factors, memory

    def _earlier_rows(self, earlier: Fitted, mode: str) -> np.ndarray:
        old, now = earlier.entities[mode], self._problem.entities[mode]
        if old.is_labelled and now.is_labelled:
            positions = positions_in(old.labels, now.labels)
            if positions.max() >= 0:
                return positions
        elif len(old) == len(now) and not (old.is_merged or now.is_merged):
            return np.arange(len(now))
        raise ValueError(
            f'`warm_start` cannot match the {len(now)} entities of mode "{mode}" ({quoted(now.labels, 3)}) to the '
            f"{len(old)} of the earlier fit ({quoted(old.labels, 3)}). Label both alike, or set warm_start=False."
        )
