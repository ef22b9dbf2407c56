"""Fit a problem: build the objective, run the solver from each start, and keep the best."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_gctf._random import draw_seed
from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Factors
from sklearn_gctf.data.boxes import DenseBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.links import packed_links
from sklearn_gctf.data.symmetry import is_asymmetric
from sklearn_gctf.engines.choice import Job, build_engine
from sklearn_gctf.engines.contraction import contraction
from sklearn_gctf.engines.jit.threads import thread_count
from sklearn_gctf.engines.variance import average_shapes
from sklearn_gctf.estimators import support
from sklearn_gctf.estimators.problem import Problem
from sklearn_gctf.estimators.settings import Settings
from sklearn_gctf.estimators.starting import Starts
from sklearn_gctf.fitted import Fitted
from sklearn_gctf.persistence.checkpoints import Checkpoint
from sklearn_gctf.solvers import balance
from sklearn_gctf.solvers.objective import Objective, State, Term
from sklearn_gctf.solvers.run import SOLVERS, Progress, Run, run


class Fitting:
    """One call of `fit`."""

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

    def _scales(self) -> dict[str, float]:
        """Find the constant factors that reproduce the mean of each dataset."""
        problem, uses, levels = self.problem, [], []
        for name, dataset in self.datasets.items():
            product, factors = problem.product(name), problem.model.equation(name).factors
            known = [n for n, factor in enumerate(factors) if factor in problem.known]
            indices = tuple(product.operands[n] for n in known)
            total = float(contraction(indices, (), product.sizes)(*(problem.known[factors[n]] for n in known)))
            mean_of_known = total / math.prod(product.sizes[index] for index in set().union(*indices))
            at_one = (mean_of_known or 1.0) * math.prod(product.shape_of(product.latent))
            levels.append((dataset.box.summary.mean or 1.0) / at_one)
            uses.append([factor for factor in factors if factor not in problem.known])
        return balance.factor_scales(uses, levels)

    def _ridges(self) -> dict[str, float]:
        """Measure each factor in the unit at which one component gives each dataset's mean non-zero value."""
        if not self.settings.ridge:
            return {}
        problem, uses, levels = self.problem, [], []
        for name, dataset in self.datasets.items():
            factors = problem.model.equation(name).factors
            of_known = (DenseBox(problem.known[factor]).summary.unit for factor in factors if factor in problem.known)
            levels.append(dataset.box.summary.unit / math.prod(of_known))
            uses.append([factor for factor in factors if factor not in problem.known])
        target, unit = self.target_term, self.datasets[problem.target].box.summary.unit
        units = balance.factor_scales(uses, levels)
        return balance.factor_ridges(float(self.settings.ridge), units, target.weight, unit, target.p)

    def fit(self, earlier: Fitted | None, checkpoint: Checkpoint | None) -> Fitted:
        """Run from each start, or go on from an earlier fit or a checkpoint, and keep the lowest objective."""
        settings = self.settings
        saved = checkpoint.resume(self.problem.known, self._loss_at) if checkpoint else None
        progress = saved or Progress(draw_seed(settings.random_state))
        starts = Starts(self, progress.seed, earlier)

        def watch(current: Run, is_last: bool = False) -> None:
            if checkpoint and (is_last or len(current.curve) % checkpoint.every == 0):
                reached = replace(progress, current=current)
                checkpoint.save(self.result(reached.leader()), reached)

        while True:
            start = progress.current or Run(starts.state(progress.number))
            finished = self._run(start, f"start {progress.number + 1}/{starts.count}", watch)
            best = replace(progress, current=finished).leader()
            if progress.number + 1 >= starts.count:
                break
            progress = Progress(progress.seed, progress.number + 1, None, best)
        watch(finished, is_last=True)
        if not best.converged and settings.tol > 0 and settings.max_iter > 0:
            warnings.warn(
                f"The objective was still changing by more than tol={settings.tol:g} after max_iter="
                f"{settings.max_iter} sweeps. Raise `max_iter` or `tol`.",
                ConvergenceWarning,
                stacklevel=3,
            )
        return self.result(best)

    def _loss_at(self, state: State) -> float:
        """Return the objective, or NaN for the state of another model. Kernels never see a wrong shape."""
        shapes = {name: self.problem.shape(name) for name in (*self.objective.free, *self.problem.known)}
        if {name: factor.shape for name, factor in state.factors.items()} != shapes:
            return math.nan
        return next(self.solver.fit(self.objective, state)).loss

    def _run(self, start: Run, title: str, watch: Callable[[Run], None]) -> Run:
        settings, iterate = self.settings, self.solver.fit
        if not settings.verbose:
            return run(iterate, self.objective, start, settings.max_iter, settings.tol, watch)
        from tqdm.auto import tqdm

        with tqdm(total=settings.max_iter, initial=len(start.curve), desc=title, unit="sweep") as bar:

            def show(current: Run) -> None:
                bar.set_postfix(loss=f"{current.state.loss:.6g}", refresh=False)
                bar.update()
                watch(current)

            return run(iterate, self.objective, start, settings.max_iter, settings.tol, show)

    def result(self, finished: Run) -> Fitted:
        """Turn a run into a fitted model."""
        problem, state, target = self.problem, finished.state, self.problem.datasets[self.problem.target]
        found = support.with_average_rows(state.factors, self.touched)
        # A factor that only unweighted datasets use has nothing to learn from.
        factors = {n: found[n] if n in found else np.ones(problem.shape(n)) for n in problem.model.factors}
        return Fitted(
            model=problem.model,
            target=problem.target,
            entities=problem.entities,
            factors=_as_type(factors, problem.dtype),
            known=_as_type(problem.known, problem.dtype),
            posterior=self._posterior(state, factors) if self.solver.is_bayesian else {},
            links=None if target.is_distributed else packed_links(target.local),
            column_names=problem.column_names,
            unused=problem.unused,
            p=self.p,
            weights=self.weights,
            prior=self.objective.prior,
            scales=self.objective.scales,
            ridges=self.objective.ridges,
            link_weight=float(self.settings.link_weight),
            solver=self.settings.solver,
            loss=state.loss,
            curve=list(finished.curve),
        )

    def _posterior(self, state: State, means: Factors) -> Factors:
        """Return the gamma shapes. An entity that no cell touches is as uncertain as the others are varied."""
        posterior = {}
        for name, mean in means.items():
            posterior[name] = shapes = np.array(state.memory.get(name, np.full(mean.shape, self.objective.prior)))
            for axis, flags in enumerate(self.touched.get(name, ())):
                if flags.any() and not flags.all():
                    rows = np.moveaxis(shapes, axis, 0)
                    rows[~flags] = average_shapes(np.moveaxis(mean, axis, 0)[flags], rows[flags], 0)
        return posterior


def _as_type(factors: Mapping[str, np.ndarray], dtype: np.dtype) -> Factors:
    with np.errstate(over="ignore", under="ignore"):
        converted = {name: factor.astype(dtype, copy=False) for name, factor in factors.items()}
    if broken := [name for name, factor in converted.items() if not np.isfinite(factor).all()]:
        raise ValueError(f"The factor {quoted(broken)} overflows {dtype}. Scale the data nearer to 1, or use float64.")
    return converted


def _warn_if_asymmetric(dataset: Dataset, modes: tuple[str, ...]) -> None:
    for axis, mode in enumerate(modes):
        if modes.index(mode) < axis and is_asymmetric(dataset.local, modes.index(mode), axis):
            warnings.warn(
                f'"{dataset.name}" is not symmetric in its two axes of mode "{mode}", but under "cp" its scores will '
                'be. For directed links use model="tucker", or give the axes two modes.',
                stacklevel=2,
            )
