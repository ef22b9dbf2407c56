"""Fit a model to its data: run the solver from each start, and keep the best."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_gctf._cached import cached_property
from sklearn_gctf._progress import progress_bar
from sklearn_gctf._random import draw_seed
from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Factors
from sklearn_gctf.data.boxes.sparse_factor import stored
from sklearn_gctf.data.statistics import Bulk
from sklearn_gctf.engines.predict import contract_at
from sklearn_gctf.engines.product_sum import ProductSum
from sklearn_gctf.errors import InputError, InputWarning
from sklearn_gctf.fit import support
from sklearn_gctf.fit.formulation import Formulation, Warn, warn_caller
from sklearn_gctf.fit.noise import with_ridges_for_noise
from sklearn_gctf.fit.settings import Settings
from sklearn_gctf.fit.setup import Setup
from sklearn_gctf.fit.starts import Starts
from sklearn_gctf.losses import Beta, SignedLoss, Squared
from sklearn_gctf.persistence.checkpoints import Checkpoint
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.results.variance import average_shapes
from sklearn_gctf.solvers.objective import State
from sklearn_gctf.solvers.run import Progress, Run, run

_FLATTENED = 1e-3  # the sum of the scores, as a share of that of the values
_LITTLE = 0.01  # of the loss of all-zero scores


class Fitting(Formulation):
    """One call of `fit`."""

    def __init__(
        self,
        setup: Setup,
        settings: Settings,
        checkpoint: Checkpoint | None,
        on_sweep: Callable[[], object] = lambda: None,
        warn: Warn = warn_caller,
    ) -> None:
        data = setup.model, setup.schema.entities, setup.datasets, setup.known
        resumed = checkpoint.match(*data) if checkpoint else None
        self._seed = checkpoint.seed if checkpoint and resumed else draw_seed(settings.random_state)
        super().__init__(setup, settings, self._seed, resumed, warn)
        self._checkpoint, self._on_sweep = checkpoint, on_sweep

    def fit(self, earlier: Fitted | None, ridges_for_noise: Mapping[str, float] | None = None) -> Fitted:
        """Run from each start, or go on from an earlier fit or a checkpoint, and keep the lowest objective.

        The ridges that suit the target's noise are searched for, unless they are given.
        """
        checkpoint = self._checkpoint
        saved = checkpoint.resume(self.setup.known, self._loss_at) if checkpoint else None
        progress = saved or Progress(self._seed)
        if not saved:
            self._fit_ridges(earlier, ridges_for_noise)
        starts = Starts(self, progress.seed, earlier)

        def watch(current: Run, is_last: bool = False) -> None:
            self._on_sweep()
            if checkpoint and (is_last or len(current.curve) % checkpoint.every == 0):
                reached = replace(progress, current=current)
                checkpoint.save(self.result(reached.leader()), reached)

        while True:
            finished = self._run(progress, starts, watch)
            best = replace(progress, current=finished).leader()
            if progress.number + 1 >= starts.count:
                break
            progress = Progress(progress.seed, progress.number + 1, None, best)
        watch(finished, is_last=True)
        self._warn_if_unsettled(best)
        if self.objective.ridges and isinstance(self.target_loss.loss, Beta):
            self._warn_if_flattened(best.state.factors)
        return self.result(best)

    def _warn_if_unsettled(self, best: Run) -> None:
        """Warn of a fit that ran out of sweeps, or that stopped before it had left all-zero scores behind."""
        settings = self.settings
        if not best.converged and settings.tol > 0 and settings.max_iter > 0:
            message = (
                f"The objective was still changing by more than tol={settings.tol:g} after max_iter="
                f"{settings.max_iter} sweeps. Raise `max_iter` or `tol`."
            )
            self._warn(ConvergenceWarning(message))
        elif best.converged and self._gain(best.state.factors) < _LITTLE * self._loss_of_zeros:
            message = (
                f'The fit stopped with a loss on "{self.setup.schema.target}" within {_LITTLE:.0%} of that of all-zero '
                f"scores: under {self.target_loss.loss}, data this sparse is nearly all zeros. Use p=1, or raise "
                "`link_weight`."
            )
            self._warn(ConvergenceWarning(message))

    def _fit_ridges(self, earlier: Fitted | None, given: Mapping[str, float] | None) -> None:
        automatic = [name for name in self.objective.ridges if self.settings.ridge_of(name) is None]
        if not automatic or not isinstance(self.target_loss.loss, Squared):
            return
        if given is not None:
            kept = {name: given[name] for name in automatic if name in given}
            self.objective = replace(self.objective, ridges={**self.objective.ridges, **kept})
        else:
            factors, bulk = Starts(self, self._seed, earlier).drawn(0).factors, self.bulks[self.setup.schema.target]
            self.objective = with_ridges_for_noise(
                self.solver.fit, self.objective, self.target_loss, bulk, factors, automatic
            )

    @cached_property
    def _loss_of_zeros(self) -> float:
        """The target's loss under all-zero scores; 0 where they are no contender."""
        target, box = self.target_loss, self.datasets[self.setup.schema.target].box
        if not isinstance(target.loss, Beta) or target.loss.p >= 1 or box.summary.n_zeros <= box.summary.n_links:
            return 0.0
        in_units = Bulk(box, box.summary).loss_of_constant(0.0, target.loss.p)
        return target.weight * box.summary.unit**target.loss.degree * self.settings.link_weight * in_units

    def _gain(self, factors: Factors) -> float:
        """Return how far the target's loss is from that of all-zero scores, if they are a contender."""
        if not self._loss_of_zeros:
            return math.inf
        target = self.target_loss
        return abs(
            self._loss_of_zeros - target.weighted_sums(self.objective.first_factor(target), factors, loss=True).loss
        )

    def _has_converged(self, before: float, state: State) -> bool:
        tol, change = self.settings.tol, abs(before - state.loss)
        if self.solver.is_stochastic:  # once it only wanders, it is as likely to rise as to fall
            return tol > 0 and before - state.loss <= tol * abs(before)
        # While the scores are near zero, even the steps that double them are nothing beside the loss.
        return tol > 0 and change <= tol * abs(before) and change <= tol * self._gain(state.factors) / _LITTLE

    def _warn_if_flattened(self, factors: Factors) -> None:
        target = self.setup.schema.target
        whole = ProductSum(self.target_loss.lowered.products, tuple(self.target_loss.operands(factors)))
        sum_of_scores = sum(contract_at(*part) for part in whole.parts())
        if sum_of_scores < _FLATTENED * self.bulks[target].summary.total:
            cause = (
                f'ridge={self.settings.ridge} has shrunk the scores of "{target}" to almost zero, so their order means '
                "little."
            )
            self._warn(InputWarning(cause, "Lower it.", dataset=target, option="ridge"))

    def _loss_at(self, state: State) -> float:
        """Return the objective, or NaN for the state of another model. Kernels never see a wrong shape."""
        shapes = {name: self.setup.shape(name) for name in (*self.objective.free, *self.setup.known)}
        if {name: factor.shape for name, factor in state.factors.items()} != shapes:
            return math.nan
        return next(self.solver.fit(self.objective, state)).loss

    def _run(self, progress: Progress, starts: Starts, watch: Callable[[Run], None]) -> Run:
        """Run the solver from one start, or from where a checkpoint left it."""
        settings, resumed = self.settings, progress.current
        title = f"start {progress.number + 1}/{starts.count}"
        n_done = len(resumed.curve) if resumed else 0
        with progress_bar(
            bool(settings.verbose), total=settings.max_iter, initial=n_done, desc=title, unit="sweep"
        ) as bar:

            def after_sweep(current: Run) -> None:
                if bar is not None:
                    bar.set_postfix(loss=f"{current.state.loss:.6g}", refresh=False)
                    bar.update()
                watch(current)

            return run(
                self.solver.fit,
                self.objective,
                resumed or Run(starts.state(progress.number)),  # unnamed, so that it can be freed
                settings.max_iter,
                self._has_converged,
                after_sweep,
                self.solver.window,
            )

    def result(self, finished: Run) -> Fitted:
        """Turn a run into a fitted model."""
        setup, state = self.setup, finished.state
        solved = support.with_average_rows(state.factors, self.touched)
        # A factor that only unweighted datasets use has nothing to learn from.
        factors = {name: solved[name] if name in solved else np.ones(setup.shape(name)) for name in setup.model.factors}
        return Fitted(
            schema=setup.schema,
            model=setup.model,
            factors=_as_type(factors, setup.dtype),
            known=_as_type(setup.known, setup.dtype),
            posterior=self._posterior(state, factors) if self.solver.is_bayesian else {},
            p={name: loss.p for name, loss in setup.losses.items()},
            losses={name: loss.name for name, loss in setup.losses.items() if isinstance(loss, SignedLoss)},
            signed=tuple(name for name in setup.model.factors if name in setup.signed),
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
            for axis, flags in support.partly_flagged(self.touched.get(name, ())):
                rows = np.moveaxis(shapes, axis, 0)
                rows[~flags] = average_shapes(np.moveaxis(mean, axis, 0)[flags], rows[flags], 0)
        return posterior


def _as_type(factors: Mapping[str, Any], dtype: np.dtype) -> Factors:
    with np.errstate(over="ignore", under="ignore"):
        converted = {name: factor.astype(dtype, copy=False) for name, factor in factors.items()}
    if broken := [name for name, factor in converted.items() if not np.isfinite(stored(factor)).all()]:
        raise InputError(
            f"The factor {quoted(broken)} overflows {dtype}.", "Scale the data nearer to 1, or use float64."
        )
    return converted
