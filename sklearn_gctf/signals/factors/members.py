"""Fit a candidate as the factorizer that it stands for would, straight from the `Problem`."""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf import limits
from sklearn_gctf.data.checks import check_observed
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding import as_box
from sklearn_gctf.data.encoding.sources import Source
from sklearn_gctf.data.encoding.terms import Term
from sklearn_gctf.data.known import Known, known_factor
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.data.read.given import in_one_dtype
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.errors import InputError
from sklearn_gctf.fit import memory, signs
from sklearn_gctf.fit.fitting import Fitting
from sklearn_gctf.fit.formulation import unless_of_convergence
from sklearn_gctf.fit.settings import Settings
from sklearn_gctf.fit.setup import Setup
from sklearn_gctf.model.binding import bind
from sklearn_gctf.model.structure import Equation
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.problem.roles import Roles
from sklearn_gctf.results.state import Fitted, schema_fields
from sklearn_gctf.signals.base import FitContext
from sklearn_gctf.signals.described import Described
from sklearn_gctf.signals.factors.candidates import Candidate
from sklearn_gctf.signals.factors.equations import Writer
from sklearn_gctf.signals.factors.warm_start import Earlier


def fit_member(
    candidate: Candidate, problem: Problem, roles: Roles, context: FitContext, earlier: Earlier | None = None
) -> tuple[dict[str, Any], Fitted]:
    """Return the parameters of a candidate's factorizer, and its fitted model."""
    writer = Writer(candidate, problem, roles)
    parameters = writer.parameters()
    parameters["random_state"] = context.seed
    settings = Settings(n_threads=context.n_threads, **parameters)
    setup = _set_up(writer.equations, problem, roles, settings)
    ridges = None
    if earlier is not None and earlier.suits(setup):
        start, ridges = earlier.factors_for(setup, roles, context.seed), earlier.fitted.ridges
        n_sweeps = earlier.sweeps(settings.max_iter, problem.target.box.summary.n_links)
        settings = replace(settings, init=start, n_init=1, max_iter=n_sweeps)
    with _without_advice_on_parameters():
        memory.check_fit(setup, settings, is_checkpointed=False)
        fitting = Fitting(setup, settings, None, context.on_step, unless_of_convergence(context.warn))
        fitted = fitting.fit(None, ridges)
    known = {name: _held_once(name, factor, problem) for name, factor in fitted.known.items()}
    return parameters, replace(fitted, known=known)


@contextlib.contextmanager
def _without_advice_on_parameters() -> Iterator[None]:
    """Keep from `LinkPredictor`'s user the advice to change a factorizer's parameter, which they cannot do."""
    try:
        yield
    except InputError as error:
        if not hasattr(Settings, error.option or ""):
            raise
        remedy = error.remedy or "Use fewer entities, or fewer side datasets."
        on_the_limit = limits.ADVICE_ON_MEMORY if limits.ADVICE_ON_MEMORY in error.in_python else ""
        raise InputError(error.cause, remedy, in_python=on_the_limit, dataset=error.dataset) from None


def _held_once(name: str, factor: Known, problem: Problem) -> Known:
    """Return the first member's copy of a known factor. Each float32 fit has made one of its own."""
    return problem.shared((name, factor.dtype), lambda: factor)


def known_dataset(role: Source | Term, problem: Problem) -> Dataset:
    """Return a source or a term as a dataset on the problem's entities."""
    if isinstance(role, Source):
        labels = *problem.schema.labels_of((role.mode,)), None
        return replace(Dataset.unnamed(role.name, as_box(role.rows)), labels=labels, is_derived=True)
    table = problem.learnt if role.dataset == problem.schema.target else problem.sides[role.dataset]
    return replace(Dataset.unnamed(role.name, role.of(table.local)), labels=table.labels)


def modelled_datasets(problem: Problem, roles: Roles) -> dict[str, Dataset]:
    """Return the datasets that have an equation."""
    return {problem.schema.target: problem.learnt} | {name: problem.sides[name] for name in roles.coupled}


def _known_factor(role: Source | Term, problem: Problem, is_single: bool) -> Known:
    """Return a known factor. Products with a source's rows are much of a sweep, and twice as fast in float32."""
    if is_single and isinstance(role, Source):
        return Described.of(role, problem).known
    return problem.shared(role.name, lambda: known_factor(known_dataset(role, problem)))


def _set_up(equations: tuple[Equation, ...], problem: Problem, roles: Roles, settings: Settings) -> Setup:
    """Bind equations to data that is aligned already."""
    target = problem.schema.target
    datasets = modelled_datasets(problem, roles)
    for dataset in datasets.values():
        check_observed(dataset)  # a sample of the entities may have lost all of a side table
    model = bind(equations, {name: dataset.modes for name, dataset in datasets.items()}, roles.known, settings.rank)
    is_single = all(dataset.box.dtype == np.float32 for dataset in datasets.values())
    known = {name: _known_factor(roles.known[name], problem, is_single) for name in model.known}

    entities = borrowed_entities(problem.schema, [mode for name in datasets for mode in model.modes[name]])
    for name, factor in known.items():
        for mode, size in zip(model.modes[name], factor.shape, strict=True):
            entities.setdefault(mode, Entities(pd.RangeIndex(size)))  # a source's columns are a mode of their own
    column_names = {name: dataset.axes for name, dataset in datasets.items()}
    column_names |= {name: (None,) * len(factor.shape) for name, factor in known.items()}
    schema = Schema(
        **schema_fields(model),
        target=target,
        column_names=column_names,
        entities=entities,
        encoders={},
        links=problem.schema.links,
        undirected=problem.schema.undirected,
    )
    signed = signs.signed_factors(model, settings, target, datasets)
    losses = signs.dataset_losses(model, settings, target, signed)
    return Setup(schema, model, in_one_dtype(datasets, datasets), known, signed, losses)


def borrowed_entities(schema: Schema, modes: Iterable[str]) -> dict[str, Entities]:
    """Return the entities of some modes for a member. Its data was aligned for it, so it merged no labels."""
    return {mode: replace(schema.entities[mode], is_merged=False) for mode in modes}
