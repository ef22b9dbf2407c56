"""From a problem to its objective: engines, weights, scales and penalties."""

import itertools
import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from sklearn_gctf.data.boxes import symmetry
from sklearn_gctf.data.boxes.local import DenseBox
from sklearn_gctf.data.checks import check_scale
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.statistics import Bulk
from sklearn_gctf.engines.build import build_engine
from sklearn_gctf.engines.choice import Job
from sklearn_gctf.fit import support
from sklearn_gctf.fit import weights as balance
from sklearn_gctf.fit.problem import Problem
from sklearn_gctf.fit.settings import Settings
from sklearn_gctf.jit.threads import thread_count
from sklearn_gctf.model.contraction import contraction
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.solvers.objective import Objective, Term
from sklearn_gctf.solvers.run import SOLVERS

_ORDINARY_DIGITS = 30


class Formulation:
    """The objective of a problem, with the datasets as it counts them and the entities that they touch.

    A `resumed` fit keeps the weights and penalties that it began with, however this release would choose them.
    """

    def __init__(self, problem: Problem, settings: Settings, resumed: Fitted | None = None) -> None:
        self.problem, self.settings = problem, settings
        model, n_threads = problem.model, thread_count(settings.n_threads)
        self.p = {name: settings.p_of(name) for name in model.datasets}
        self.solver = SOLVERS[settings.solver]
        self.datasets: dict[str, Dataset] = {}
        self._mirrored_share = cache(symmetry.mirrored_share)  # the warning and `undirected` both ask
        engines, touched = {}, {}
        for name, dataset in problem.datasets.items():
            product, factors = problem.product(name), model.equation(name).factors
            self.datasets[name] = dataset = support.reachable(dataset, product, factors, problem.known, self.p[name])
            if settings.model == "cp" and not dataset.is_distributed:
                self._warn_if_asymmetric(dataset, model.modes[name])
            link_weight = settings.link_weight if name == problem.target else 1.0
            engines[name] = build_engine(product, dataset.box, Job(name, self.p[name], n_threads), link_weight)
            touched[name] = support.touched_by(dataset, product, factors, problem.known, n_threads)
        self.touched = support.union(list(touched.values()))
        self.seen_by_target = touched[problem.target]
        self._bulks = {name: Bulk.of(dataset.box) for name, dataset in self.datasets.items()}
        for name, bulk in self._bulks.items():
            _warn_of_outliers(name, bulk)
        self.weights, prior = (dict(resumed.weights), resumed.prior) if resumed else self._weights_and_prior()
        terms = {
            n: Term(engine, model.equation(n).factors, self.p[n], self.weights[n]) for n, engine in engines.items()
        }
        self.target_term = terms[problem.target]
        scales, ridges = (resumed.scales, resumed.ridges) if resumed else (self._scales(), self._ridges())
        self._check_range(scales)
        self.objective = Objective(
            tuple(terms.values()), tuple(self.touched), scales, prior, ridges, n_threads=n_threads
        )
        if problem.dtype == np.float64:
            longest = max(len(term.factors) for term in terms.values())
            self.objective = replace(self.objective, floor=min(10.0 ** (-240 / longest), self.objective.floor))

    def _check_range(self, scales: Mapping[str, float]) -> None:
        """Refuse units so far apart that a Delta or a Gram matrix, before or after its weight, is no float."""
        digits = {name: math.log10(bulk.summary.unit) for name, bulk in self._bulks.items()}
        extreme = max(digits, key=lambda name: abs(digits[name]))
        for name in digits if abs(digits[extreme]) > _ORDINARY_DIGITS else ():
            factors = [math.log10(scales[n]) for n in self.problem.model.equation(name).factors if n in scales]
            for weight, factor in itertools.product((0, math.log10(self.weights[name] or 1e-308)), factors):
                n_digits = weight + (2 - self.p[name]) * digits[name] - (1 + (self.p[name] == 0)) * factor
                check_scale(self.datasets[extreme], self.p[extreme], n_digits)

    def _warn_if_asymmetric(self, dataset: Dataset, modes: tuple[str, ...]) -> None:
        for pair in symmetry.same_mode_pairs(modes):
            if self._mirrored_share(dataset.local, pair) is None:
                warnings.warn(
                    f'"{dataset.name}" is not symmetric in its two axes of mode "{modes[pair[0]]}", but under "cp" its '
                    'scores will be. For directed links use model="tucker", or give the axes two modes. For undirected '
                    "edges that are listed once, use Table(..., symmetric=True).",
                    stacklevel=2,
                )

    @cached_property
    def undirected(self) -> tuple[symmetry.Pair, ...]:
        """The pairs of axes in which the target's cells are symmetric, or its scores are and no cell says otherwise."""
        model, target = self.problem.model, self.problem.datasets[self.problem.target]

        def is_undirected(pair: symmetry.Pair) -> bool:
            is_declared = target.is_symmetric and pair in symmetry.same_mode_pairs(target.modes)
            share = float(is_declared) if target.is_distributed else self._mirrored_share(target.local, pair)
            return share is not None and (
                share >= 0.5 or is_declared or model.equation(target.name).is_symmetric(*pair)
            )

        return tuple(filter(is_undirected, symmetry.same_mode_pairs(model.modes[target.name])))

    def _weights_and_prior(self) -> tuple[dict[str, float], float]:
        settings, problem = self.settings, self.problem
        evidence = {n: balance.Evidence(bulk, self.p[n], self._n_entities(n)) for n, bulk in self._bulks.items()}
        given = {name: settings.weight_of(name) for name in problem.model.datasets}
        prior = None if isinstance(settings.prior, str) else float(settings.prior)
        size = sum(math.prod(int(flags.sum()) for flags in by_axis) for by_axis in self.seen_by_target.values())
        return balance.weights_and_prior(
            evidence, problem.target, given, float(settings.side_share), prior, size, self.solver.is_bayesian
        )

    def _n_entities(self, dataset: str) -> dict[str, int]:
        """Count the entities that a dataset observes, for each fitted factor on one of its axes."""
        product, touched = self.problem.product(dataset), self.datasets[dataset].box.summary.touched
        return {
            factor: max(math.prod(int(touched[axis].sum()) for axis in product.axes_in(own)), 1)
            for factor, own in zip(self.problem.model.equation(dataset).factors, product.operands, strict=True)
            if factor not in self.problem.known and product.axes_in(own)
        }

    def _constant_factors(self, levels: list[float]) -> dict[str, float]:
        """Find one number for each fitted factor, such that their product is each dataset's level."""
        model, known = self.problem.model, self.problem.known
        uses = [[factor for factor in model.equation(name).factors if factor not in known] for name in self.datasets]
        return balance.factor_scales(uses, levels)

    def _scales(self) -> dict[str, float]:
        """Find the constant factors that reproduce the mean of each dataset."""
        problem, levels = self.problem, []
        for name, bulk in self._bulks.items():
            product, factors = problem.product(name), problem.model.equation(name).factors
            known = [n for n, factor in enumerate(factors) if factor in problem.known]
            indices = tuple(product.operands[n] for n in known)
            total = float(contraction(indices, (), product.sizes)(*(problem.known[factors[n]] for n in known)))
            mean_of_known = total / math.prod(product.sizes[index] for index in set().union(*indices))
            at_one = (mean_of_known or 1.0) * math.prod(product.shape_of(product.latent))
            levels.append((bulk.summary.mean or 1.0) / at_one)
        return self._constant_factors(levels)

    def _ridges(self) -> dict[str, float]:
        """Measure each factor in the unit at which one component gives each dataset's mean non-zero value."""
        if not self.settings.ridge:
            return {}
        problem, levels = self.problem, []
        for name, bulk in self._bulks.items():
            factors = problem.model.equation(name).factors
            of_known = (DenseBox(problem.known[factor]).summary.unit for factor in factors if factor in problem.known)
            levels.append(bulk.summary.unit / math.prod(of_known))
        target, unit = self.target_term, self._bulks[problem.target].summary.unit
        units = self._constant_factors(levels)
        return balance.factor_ridges(float(self.settings.ridge), units, target.weight, unit, target.p)


def _warn_of_outliers(name: str, bulk: Bulk) -> None:
    if bulk.n_outliers:
        warnings.warn(
            f'"{name}" has {bulk.n_outliers:,} huge values, above {bulk.ceiling:.3g} where the others average '
            f"{bulk.summary.unit:.3g}. Automatic settings ignore them, but each may take a component of the fit. If "
            "they stand for missing values, make them NaN; otherwise clip them, or take log1p.",
            stacklevel=2,
        )
