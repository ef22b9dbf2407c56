"""From a model and its data to their objective: engines, weights, scales and penalties."""

import itertools
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_gctf.data.boxes import symmetry
from sklearn_gctf.data.boxes.zero_sample import ZeroSample, sample_size
from sklearn_gctf.data.checks import check_scale
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.statistics import Bulk, link_counts
from sklearn_gctf.engines.base import Job
from sklearn_gctf.errors import InputWarning
from sklearn_gctf.fit import penalties, softmax, support
from sklearn_gctf.fit.parts import Part, formulate, without_engine
from sklearn_gctf.fit.settings import Settings
from sklearn_gctf.fit.setup import Setup
from sklearn_gctf.fit.weights import Evidence, weights_and_prior
from sklearn_gctf.jit.threads import thread_count
from sklearn_gctf.losses.softmax import Softmax
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.solvers.dataset_loss import DatasetLoss
from sklearn_gctf.solvers.objective import Objective
from sklearn_gctf.solvers.run import choose_solver

_ORDINARY_DIGITS, _SINGLE_DIGITS = 30, 4  # from 1, in float64 and in float32


Warn: TypeAlias = Callable[[Warning], object]
"""Takes a fit's warnings. A fit that is part of a larger one is given its own, so that no filter has to hide them."""


def warn_caller(warning: Warning) -> None:
    """Issue a warning, as any fit that the user called does."""
    warnings.warn(warning, stacklevel=3)


def unless_of_convergence(warn: Warn) -> Warn:
    """Leave out the warnings that a fit had too few sweeps, for one whose sweeps are part of what was chosen."""

    def pass_on(warning: Warning) -> None:
        if not isinstance(warning, ConvergenceWarning):
            warn(warning)

    return pass_on


class Formulation:
    """The objective of a fit, with the datasets as it counts them and the entities that they touch.

    A `resumed` fit keeps the weights and penalties that it began with, however this release would choose them.
    """

    def __init__(
        self, setup: Setup, settings: Settings, seed: int, resumed: Fitted | None = None, warn: Warn = warn_caller
    ) -> None:
        self.setup, self.settings, self._warn = setup, settings, warn
        model, n_threads = setup.model, thread_count(settings.n_threads)
        target = setup.schema.target
        self.solver = choose_solver(settings.solver, bool(setup.signed), setup.losses[target])

        parts = {name: self._part(dataset, seed, n_threads) for name, dataset in setup.datasets.items()}
        self.datasets = {name: part.dataset for name, part in parts.items()}
        self.touched = support.union([part.touched for part in parts.values()])
        self.seen_by_target = parts[setup.schema.target].touched
        self.bulks = {name: Bulk.of(dataset.box) for name, dataset in self.datasets.items()}
        for name, bulk in self.bulks.items():
            if bulk.n_outliers:
                warn(_outliers_warning(name, bulk))
        self.weights, prior = (dict(resumed.weights), resumed.prior) if resumed else self._weights_and_prior()
        if resumed:
            scales, ridges = resumed.scales, resumed.ridges
        else:
            scales = penalties.factor_scales(setup, self.bulks)
            ridges = penalties.factor_ridges(setup, settings, self.bulks, self.weights[target])
        self._check_range(scales)
        losses = {name: self._loss_of(name, part, ridges) for name, part in parts.items()}
        self.target_loss = losses[target]
        self.objective = Objective(
            tuple(losses.values()),
            tuple(self.touched),
            scales,
            prior,
            ridges,
            n_threads=n_threads,
            signed=setup.signed,
            cubed=softmax.cubed_factors(model, target, setup.losses[target]),
            seed=seed,
        )
        if setup.dtype == np.float64:
            # A product of factors that are all at the floor must still be a normal float.
            longest = max(len(uses) for name in parts for uses in model.equation(name).right.products)
            self.objective = replace(self.objective, floor=min(10.0 ** (-240 / longest), self.objective.floor))
        elif all(abs(math.log10(size or 1)) < _SINGLE_DIGITS for size in (*scales.values(), *self.weights.values())):
            # With sizes this ordinary, the solver's history can be float32 too.
            self.objective = replace(self.objective, dtype=setup.dtype)

    def _loss_of(self, name: str, part: Part, ridges: Mapping[str, float]) -> DatasetLoss:
        setup, weight = self.setup, self.weights[name]
        if isinstance(setup.losses[name], Softmax):
            return softmax.loss_of_fit(part, setup.model.modes[name], dict(setup.known), weight, ridges)
        return DatasetLoss(part.engine, part.lowered, setup.losses[name], weight, self._beside_single(name))

    def _beside_single(self, dataset: str) -> frozenset[str]:
        """Find the fitted factors that weigh the columns of a known factor of float32."""
        equation, known = self.setup.model.equation(dataset), self.setup.known
        singles = [use for use in equation.uses if use.factor in known and known[use.factor].dtype == np.float32]
        columns = {index for use in singles for index in use.indices if index not in equation.axes}
        return frozenset(use.factor for use in equation.uses if use.factor not in known and columns & set(use.indices))

    def _part(self, dataset: Dataset, seed: int, n_threads: int) -> Part:
        setup, name, summary = self.setup, dataset.name, dataset.box.summary
        loss = setup.losses[name]
        link_weight = self.settings.link_weight if name == setup.schema.target else 1.0
        if loss.has_response and summary.total == summary.n_observed:
            self._warn(
                InputWarning(
                    f'Every observed cell of "{name}" is a link, so {loss} can only learn that all are certain.',
                    "If the other cells are non-links, make them zeros.",
                    in_python='Table(unlisted="zero") does that.',
                    dataset=name,
                    option="unlisted",
                    value="zero",
                ),
            )
        size = sample_size(summary) if loss.samples_zeros else None
        zeros = None if size is None else ZeroSample.of(summary, link_counts(dataset.box), size, seed)
        job = Job(name, loss, n_threads, link_weight, zeros)
        build = without_engine if isinstance(loss, Softmax) else formulate
        part = build(setup.model.equation(name), dataset, setup.shapes(name), setup.known, job)
        if self.settings.model == "cp" and not dataset.is_distributed:
            self._warn_if_asymmetric(part.dataset)
        return part

    def _check_range(self, scales: Mapping[str, float]) -> None:
        """Refuse units so far apart that a Delta or a Gram matrix, before or after its weight, is no float."""
        losses = self.setup.losses
        digits = {name: math.log10(bulk.summary.unit) for name, bulk in self.bulks.items() if losses[name].follows_unit}
        extreme = max(digits, key=lambda name: abs(digits[name]), default="")
        if abs(digits.get(extreme, 0)) <= _ORDINARY_DIGITS:
            return
        for name in digits:
            factors = [math.log10(scales[n]) for n in self.setup.model.equation(name).factors if n in scales]
            # A Delta is the loss over one factor, and a Gram matrix the loss over its square.
            power = 2 if losses[name].p == 0 else 1
            for weight, factor in itertools.product((0, math.log10(self.weights[name] or 1e-308)), factors):
                n_digits = weight + losses[name].degree * digits[name] - power * factor
                check_scale(self.datasets[extreme], losses[extreme].p, n_digits)

    def _warn_if_asymmetric(self, dataset: Dataset) -> None:
        """Warn of a graph whose links have a direction that the "cp" preset cannot give them."""
        schema = self.setup.schema
        modes = schema.modes[dataset.name]
        pairs = symmetry.same_mode_pairs(modes)
        undirected = schema.undirected if dataset.name == schema.target else dataset.measure_undirected(modes, pairs)
        for pair in pairs:
            if pair not in undirected:
                self._warn(
                    InputWarning(
                        f'"{dataset.name}" is not symmetric in its two axes of mode "{modes[pair[0]]}", but under "cp" '
                        "its scores will be.",
                        in_python='For directed links use model="tucker" or "complex", or give the axes two modes. For '
                        "undirected edges that are listed once, use Table(..., symmetric=True).",
                        dataset=dataset.name,
                        option="model",
                    )
                )

    def _weights_and_prior(self) -> tuple[dict[str, float], float]:
        settings, setup = self.settings, self.setup
        evidence = {n: Evidence(bulk, setup.losses[n], self._n_entities(n)) for n, bulk in self.bulks.items()}
        given = {name: settings.weight_of(name) for name in setup.model.datasets}
        prior = None if isinstance(settings.prior, str) else float(settings.prior)
        if setup.signed.issuperset(self.touched):  # only non-negative factors have one
            prior = 0.0
        size = sum(math.prod(int(flags.sum()) for flags in by_axis) for by_axis in self.seen_by_target.values())
        return weights_and_prior(
            evidence, setup.schema.target, given, float(settings.side_share), prior, size, self.solver.is_bayesian
        )

    def _n_entities(self, dataset: str) -> dict[str, int]:
        """Count the entities that a dataset observes, for each fitted factor on one of its axes."""
        equation, touched = self.setup.model.equation(dataset), self.datasets[dataset].box.summary.touched
        sizes = {axis: int(flags.sum()) for axis, flags in zip(equation.axes, touched, strict=True)}
        return {
            use.factor: max(math.prod(sizes.get(index, 1) for index in use.indices), 1)
            for use in equation.uses
            if use.factor not in self.setup.known and not sizes.keys().isdisjoint(use.indices)
        }


def _outliers_warning(name: str, bulk: Bulk) -> InputWarning:
    return InputWarning(
        f'"{name}" has {bulk.n_outliers:,} huge values, above {bulk.ceiling:.3g} where the others average '
        f"{bulk.summary.unit:.3g}. Automatic settings ignore them, but each may take a component of the fit.",
        "If they stand for missing values, make them NaN; otherwise clip them, or take log1p.",
        dataset=name,
    )
