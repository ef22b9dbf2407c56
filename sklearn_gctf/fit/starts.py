"""Choose each start of a fit: an earlier fit, the user's factors, the SVD, or chance."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_gctf._text import choices, quoted
from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.data.labels.ids import positions_in
from sklearn_gctf.data.read import arrays
from sklearn_gctf.engines.base import CURVATURE
from sklearn_gctf.errors import InputError, Subject
from sklearn_gctf.fit import support, svd
from sklearn_gctf.fit.formulation import Formulation
from sklearn_gctf.fit.penalties import is_intercept
from sklearn_gctf.losses import Beta, Squared
from sklearn_gctf.model import Product
from sklearn_gctf.model.expression import indices_in
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.solvers import quasi_newton
from sklearn_gctf.solvers.coordinates import Coordinates
from sklearn_gctf.solvers.multiplicative import sweep
from sklearn_gctf.solvers.objective import Objective, Point, State
from sklearn_gctf.solvers.run import Iterate, Run, run
from sklearn_gctf.solvers.softmax.stochastic import FIRST_SPREAD
from sklearn_gctf.solvers.variational import FIRST_SHAPE

_SIDE_SWEEPS = 3
_WARM_SWEEPS = 10
_FIRST_RIDGE, _GROWING_SWEEPS = 0.1, 20


class Starts:
    """The starts of one fit. Only the first follows `init`; the others are random."""

    def __init__(self, formulation: Formulation, seed: int, earlier: Fitted | None) -> None:
        self._formulation, self._seed, self._earlier = formulation, seed, earlier
        self._setup, self._objective = formulation.setup, formulation.objective
        self.count = 1 if earlier is not None else formulation.settings.n_init

    def state(self, number: int) -> State:
        """Return one start, made ready for its solver."""
        start, objective, setup = self.drawn(number), self._objective, self._setup
        if self._earlier is not None or (number == 0 and isinstance(self._formulation.settings.init, Mapping)):
            return start
        if self._formulation.solver.is_stochastic:
            return start
        # Row updates from a random start leap into poor minima of a signed tensor; smaller steps find better ones.
        is_rough = bool(setup.signed) and not self._is_by_svd(number)
        names = objective.free if is_rough else objective.ridges
        if all(
            len({use.factor for use in uses if use.factor in names}) < 3
            for uses in setup.model.equation(setup.schema.target).right.products
        ):
            return start
        iterate = quasi_newton.iterate if is_rough and not setup.is_huge_and_quadratic else self._formulation.solver.fit
        return start._replace(factors=self._put_at_rest(_after_weaker_ridge(iterate, objective, start.factors)))

    def drawn(self, number: int) -> State:
        """Return one start as it is drawn or given."""
        setup, objective, init = self._setup, self._objective, self._formulation.settings.init
        random = np.random.default_rng([self._seed, number])
        factors = {**setup.known, **{name: self._random(name, random) for name in objective.free}}
        memory: Factors = {}
        if self._earlier is not None:
            factors, memory = self._continue_from(factors, self._earlier)
        elif number == 0 and isinstance(init, Mapping):
            factors.update(self._read_given(init))
        else:
            if self._is_by_svd(number):
                factors = self._from_svd(factors, random)
            if setup.signed and not self._formulation.solver.is_stochastic:
                factors = self._without_idle_entries(factors)
        return State(self._put_at_rest(factors), np.nan, memory)

    def _random(self, name: str, random: np.random.Generator) -> Array:
        """Draw a factor whose mean is its scale, or if it is signed, whose spread is. A bias starts at rest."""
        setup, scale, shape = self._setup, self._objective.scales[name], self._setup.shape(name)
        if name not in setup.signed:
            return np.asarray(scale * random.uniform(svd.LIFT, 2 - svd.LIFT, shape))
        if name in self._objective.cubed:
            return np.asarray(FIRST_SPREAD * random.standard_normal(shape))
        if not setup.model.is_linear_in(name):
            return np.asarray(scale * random.standard_normal(shape))
        if not is_intercept(setup, name):
            return np.zeros(shape)
        dataset = next(self._objective.using(name))
        right, bulk = dataset.lowered.equation.right, self._formulation.bulks[dataset.lowered.equation.dataset]
        signs = [sign for sign, uses in right.signed_products() if uses[0].factor == name]
        return np.array(dataset.loss.best_constant(bulk) / (sum(signs) or 1))

    def _without_idle_entries(self, factors: Factors) -> Factors:
        """Zero the signed entries that a known factor keeps from every cell, and that no ridge would take to zero."""
        setup, objective = self._setup, self._objective
        names = tuple(n for n in objective.free if n in setup.signed and n not in objective.ridges and factors[n].any())
        if not (names and setup.known):
            return factors
        curvatures = Coordinates(objective.restricted(names), factors).of_data(factors, CURVATURE)[0]
        return factors | {name: np.where(curvature == 0, 0.0, factors[name]) for name, curvature in curvatures.items()}

    def _put_at_rest(self, factors: Factors) -> Factors:
        """Put each row that no cell touches where it stays put and adds no penalty."""
        objective, factors = self._objective, dict(factors)
        for name, flags in self._formulation.touched.items():
            at_rest = support.outside(flags)
            if objective.penalty(name).prior:  # under which an exact zero would cost without bound
                at_rest = at_rest | (factors[name] == 0)
            if at_rest.any():
                factors[name] = np.where(at_rest, objective.penalty(name).resting, factors[name])
        return factors

    def _is_by_svd(self, number: int) -> bool:
        setup, target, init = self._setup, self._formulation.target_loss, self._formulation.settings.init
        if number > 0:
            return False
        if init != "auto":
            return init == "svd"
        if setup.datasets[setup.schema.target].is_distributed or setup.is_huge_and_quadratic:
            return False
        if setup.signed:  # the singular vectors of the values say little about log-odds, or about built rows
            is_suited = isinstance(target.loss, Squared) and setup.known.keys().isdisjoint(target.factors)
        else:
            is_suited = all(operand.factor for operand in target.lowered.operands)
        return is_suited and target.lowered.products[0].classical_form() is not None

    def _from_svd(self, factors: Factors, random: np.random.Generator) -> Factors:
        """Start the target's factors from its SVD, then the rest, and the rows it lacks, from side data."""
        formulation, objective, target = self._formulation, self._objective, self._formulation.target_loss
        setup, equation = self._setup, target.lowered.equation
        # Only the first term that has every axis: further ones would start as copies of it.
        uses = next((uses for uses in equation.right.products if set(indices_in(uses)).issuperset(equation.axes)), None)
        if uses is not None:
            names, box = [use.factor for use in uses], formulation.datasets[setup.schema.target].local
            product = Product.of(equation.axes, [use.indices for use in uses], list(map(setup.shape, names)))
            is_signed = not isinstance(target.loss, Beta)
            started = svd.svd_start(product, names, box, objective.scales, random, is_signed)
            factors = factors | {
                name: start if name in setup.signed else np.abs(start) for name, start in started.items()
            }
        if setup.signed:
            return factors
        private = tuple(name for name in objective.free if name not in target.factors)
        factors = _after_sweeps(objective.restricted(private), factors, _SIDE_SWEEPS)
        unseen = {name: support.outside(flags) for name, flags in formulation.seen_by_target.items()}
        unseen = {name: flags for name, flags in unseen.items() if flags.any()}
        return _fold_in_rows(objective.restricted(tuple(unseen), without=target), factors, unseen, _SIDE_SWEEPS)

    def _read_given(self, init: Mapping[str, Any]) -> Factors:
        setup, factors = self._setup, {}
        for name, value in init.items():
            subject = Subject(f'The factor "{name}" in `init`')
            if name not in setup.model.factors:
                raise InputError(f"{subject} is not in the model.", choices(name, setup.model.factors), about=subject)
            array = np.array(arrays.as_floats(subject, np.asarray(value)), np.float64)
            if array.shape != setup.shape(name):
                raise InputError(
                    f"{subject} has shape {array.shape}, but the data and `rank` need {setup.shape(name)}.",
                    about=subject,
                )
            if not np.isfinite(array).all() or not (name in setup.signed or (array.min() >= 0 and array.any())):
                raise InputError(
                    f"{subject} must be finite and, unless it is signed, non-negative and not all zero.", about=subject
                )
            factors[name] = array
        if missing := [name for name in self._objective.free if name not in factors]:
            raise InputError(
                f"`init` lacks the factor {quoted(missing)}.", f"Give one for each in:\n{setup.model}", option="init"
            )
        return factors

    def _continue_from(self, factors: Factors, earlier: Fitted) -> tuple[Factors, Factors]:
        """Match an earlier fit's rows by label, and fold in the new labels."""
        setup, objective = self._setup, self._objective
        is_old: support.Touched = {}
        memory: Factors = {}
        for name in objective.free:
            dimensions = setup.model.dimensions[name]
            has_lost_sign = name in earlier.signed and name not in setup.signed
            if earlier.model.dimensions.get(name) != dimensions or has_lost_sign:
                raise InputError(
                    f'`warm_start` needs the model and rank of the earlier fit, but the factor "{name}" is new or has '
                    "changed.",
                    in_python="Set warm_start=False to start afresh.",
                    option="warm_start",
                )
            rows = [
                self._earlier_rows(earlier, size) if isinstance(size, str) else np.arange(size, dtype=np.int64)
                for size in dimensions
            ]
            factors[name] = np.array(earlier.factors[name][np.ix_(*rows)], np.float64)
            is_old[name] = [positions >= 0 for positions in rows]
            if name in earlier.posterior and self._formulation.solver.is_bayesian:
                memory[name] = np.where(
                    support.outside(is_old[name]), FIRST_SHAPE, earlier.posterior[name][np.ix_(*rows)]
                )
        new = {name: flags for name in is_old if (flags := support.outside(is_old[name])).any()}
        factors = support.with_average_rows(factors, is_old)
        if not setup.signed:
            factors = _fold_in_rows(objective, factors, new, _WARM_SWEEPS)
        return factors, memory

    def _earlier_rows(self, earlier: Fitted, mode: str) -> np.ndarray:
        old, now = earlier.schema.entities[mode], self._setup.schema.entities[mode]
        if old.is_labelled and now.is_labelled:
            positions = positions_in(old.labels, now.labels)
            if positions.max() >= 0:
                return positions
        elif len(old) == len(now) and not (old.is_merged or now.is_merged):
            return np.arange(len(now), dtype=np.int64)
        raise InputError(
            f'`warm_start` cannot match the {len(now)} entities of mode "{mode}" ({quoted(now.labels, 3)}) to the '
            f"{len(old)} of the earlier fit ({quoted(old.labels, 3)}).",
            in_python="Label both alike, or set warm_start=False.",
            option="warm_start",
        )


def _after_sweeps(objective: Objective, factors: Factors, n_sweeps: int) -> Factors:
    """Run a few plain sweeps."""
    for _ in range(n_sweeps):
        factors = sweep(objective, Point(factors))
    return factors


def _after_weaker_ridge(iterate: Iterate, objective: Objective, factors: Factors) -> Factors:
    """Sweep under a weaker ridge.

    A product of three or more small factors gains less than a ridge charges for them, so the full ridge would
    take most components of a start to zero, and they would stay there.
    """
    weaker = replace(objective, ridges={name: _FIRST_RIDGE * ridge for name, ridge in objective.ridges.items()})
    return run(iterate, weaker, Run(State(factors, np.nan, {})), _GROWING_SWEEPS).state.factors


def _fold_in_rows(objective: Objective, factors: Factors, rows: Mapping[str, Array], n_sweeps: int) -> Factors:
    """Move only the flagged entries of some factors. Flags broadcast to their factor."""
    for _ in range(n_sweeps):
        for name, flags in rows.items():
            moved = _after_sweeps(objective.restricted((name,)), factors, 1)
            factors = {**factors, name: np.where(flags, moved[name], factors[name])}
    return factors
