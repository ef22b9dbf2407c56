"""From a problem to its objective: engines, weights, scales and penalties."""

import math
import warnings
from dataclasses import replace

import numpy as np

from sklearn_gctf.data.boxes import DenseBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.symmetry import is_asymmetric
from sklearn_gctf.engines.choice import Job, build_engine
from sklearn_gctf.engines.contraction import contraction
from sklearn_gctf.engines.jit.threads import thread_count
from sklearn_gctf.estimators import support
from sklearn_gctf.estimators.problem import Problem
from sklearn_gctf.estimators.settings import Settings
from sklearn_gctf.solvers import balance
from sklearn_gctf.solvers.objective import Objective, Term
from sklearn_gctf.solvers.run import SOLVERS


class Formulation:
    """The objective of a problem, with the datasets as it counts them and the entities that they touch."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        model, n_threads = problem.model, thread_count(settings.n_threads)
        self.p = {name: settings.p_of(name) for name in model.datasets}
        self.solver = SOLVERS[settings.solver]
        self.datasets: dict[str, Dataset] = {}
        engines, touched = {}, {}
        for name, dataset in problem.datasets.items():
            product, factors = problem.product(name), model.equation(name).factors
            self.datasets[name] = dataset = support.reachable(dataset, product, factors, problem.known, self.p[name])
            if settings.model == "cp" and not dataset.is_distributed:
                _warn_if_asymmetric(dataset, model.modes[name])
            link_weight = settings.link_weight if name == problem.target else 1.0
            engines[name] = build_engine(product, dataset.box, Job(name, self.p[name], n_threads), link_weight)
            touched[name] = support.touched_by(dataset, product, factors, problem.known, n_threads)
        self.touched = support.union(list(touched.values()))
        self.seen_by_target = touched[problem.target]
        self.weights, prior = self._weights_and_prior()
        terms = {
            n: Term(engine, model.equation(n).factors, self.p[n], self.weights[n]) for n, engine in engines.items()
        }
        self.target_term = terms[problem.target]
        self.objective = Objective(
            tuple(terms.values()), tuple(self.touched), self._scales(), prior, self._ridges(), n_threads=n_threads
        )
        if problem.dtype == np.float64:
            longest = max(len(term.factors) for term in terms.values())
            self.objective = replace(self.objective, floor=min(10.0 ** (-240 / longest), self.objective.floor))

    def _weights_and_prior(self) -> tuple[dict[str, float], float]:
        settings, problem = self.settings, self.problem
        summaries = {name: dataset.box.summary for name, dataset in self.datasets.items()}
        weights = None if settings.weights == "auto" else {n: settings.weight_of(n) for n in problem.model.datasets}
        prior = None if isinstance(settings.prior, str) else float(settings.prior)
        size = sum(math.prod(int(flags.sum()) for flags in by_axis) for by_axis in self.seen_by_target.values())
        return balance.weights_and_prior(
            summaries, self.p, problem.target, weights, prior, size, self.solver.is_bayesian
        )

    def _constant_factors(self, levels: list[float]) -> dict[str, float]:
        """Find one number for each fitted factor, such that their product is each dataset's level."""
        model, known = self.problem.model, self.problem.known
        uses = [[factor for factor in model.equation(name).factors if factor not in known] for name in self.datasets]
        return balance.factor_scales(uses, levels)

    def _scales(self) -> dict[str, float]:
        """Find the constant factors that reproduce the mean of each dataset."""
        problem, levels = self.problem, []
        for name, dataset in self.datasets.items():
            product, factors = problem.product(name), problem.model.equation(name).factors
            known = [n for n, factor in enumerate(factors) if factor in problem.known]
            indices = tuple(product.operands[n] for n in known)
            total = float(contraction(indices, (), product.sizes)(*(problem.known[factors[n]] for n in known)))
            mean_of_known = total / math.prod(product.sizes[index] for index in set().union(*indices))
            at_one = (mean_of_known or 1.0) * math.prod(product.shape_of(product.latent))
            levels.append((dataset.box.summary.mean or 1.0) / at_one)
        return self._constant_factors(levels)

    def _ridges(self) -> dict[str, float]:
        """Measure each factor in the unit at which one component gives each dataset's mean non-zero value."""
        if not self.settings.ridge:
            return {}
        problem, levels = self.problem, []
        for name, dataset in self.datasets.items():
            factors = problem.model.equation(name).factors
            of_known = (DenseBox(problem.known[factor]).summary.unit for factor in factors if factor in problem.known)
            levels.append(dataset.box.summary.unit / math.prod(of_known))
        target, unit = self.target_term, self.datasets[problem.target].box.summary.unit
        units = self._constant_factors(levels)
        return balance.factor_ridges(float(self.settings.ridge), units, target.weight, unit, target.p)


def _warn_if_asymmetric(dataset: Dataset, modes: tuple[str, ...]) -> None:
    for axis, mode in enumerate(modes):
        if modes.index(mode) < axis and is_asymmetric(dataset.local, modes.index(mode), axis):
            warnings.warn(
                f'"{dataset.name}" is not symmetric in its two axes of mode "{mode}", but under "cp" its scores will '
                'be. For directed links use model="tucker", or give the axes two modes.',
                stacklevel=2,
            )
