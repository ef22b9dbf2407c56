"""From `X` and the parameters to a model with aligned, checked datasets."""

import math
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_gctf._text import check_names, choices, quoted
from sklearn_gctf._typing import Shape
from sklearn_gctf.data import encoding
from sklearn_gctf.data.boxes import symmetry
from sklearn_gctf.data.checks import check_observed
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding import Encoder
from sklearn_gctf.data.known import Known, known_factor
from sklearn_gctf.data.labels import naming
from sklearn_gctf.data.labels.alignment import align
from sklearn_gctf.data.labels.naming import Declared
from sklearn_gctf.data.links import known_links
from sklearn_gctf.data.read import datasets as reading
from sklearn_gctf.data.read.given import Given, in_one_dtype, read_given, visible_target, with_encoded
from sklearn_gctf.data.read.samples import Samples
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.errors import InputError, InputWarning
from sklearn_gctf.fit import signs
from sklearn_gctf.fit.settings import Settings
from sklearn_gctf.losses import Loss, Squared
from sklearn_gctf.model import PRESETS, Equation, Model, bind, parse, preset
from sklearn_gctf.model.presets import Signed
from sklearn_gctf.persistence.checkpoints import Checkpoint
from sklearn_gctf.results.state import schema_fields
from sklearn_gctf.solvers.alternating import HUGE
from sklearn_gctf.solvers.run import SOLVERS


@dataclass(frozen=True, eq=False)
class Setup:
    """A model and its data, ready to be fitted. `datasets` holds those that have an equation and a weight."""

    schema: Schema
    model: Model
    datasets: Mapping[str, Dataset]
    known: Mapping[str, Known]
    signed: frozenset[str]
    losses: Mapping[str, Loss]

    @property
    def target(self) -> Dataset:
        """The dataset whose links are predicted."""
        return self.datasets[self.schema.target]

    @property
    def dtype(self) -> np.dtype:
        """The type that all the datasets have."""
        return self.target.box.dtype

    def shape(self, factor: str) -> Shape:
        """Return the shape of a factor."""
        return self.model.shape(factor, {mode: len(entities) for mode, entities in self.schema.entities.items()})

    def shapes(self, dataset: str) -> dict[str, Shape]:
        """Return the shapes of the factors of one equation."""
        return {factor: self.shape(factor) for factor in self.model.equation(dataset).factors}

    @property
    def is_huge_and_quadratic(self) -> bool:
        """Whether the factors are too large for a quasi-Newton solver or an SVD, and can be solved in turn."""
        equations, free = map(self.model.equation, self.datasets), self.model.factors
        return (
            self.signed.issuperset(free)
            and all(isinstance(self.losses[name], Squared) for name in self.datasets)
            and all(equation.degree(name) < 2 for equation in equations for name in free)
            and sum(math.prod(self.shape(name)) for name in free) >= HUGE
        )


def read_setup(
    given: Given, y: Any, settings: Settings, earlier: Mapping[str, Encoder], checkpoint: Checkpoint | None = None
) -> Setup:
    """Check the input of `fit`. A warm start keeps the `earlier` encodings, which its factors refer to."""
    equations = None if settings.model in PRESETS else _parse(settings.model)
    datasets, target = _read(given, y, settings, equations or ())
    _check_options_by_dataset(settings, datasets, target)
    declared = naming.declared_modes(datasets, settings.modes)
    encoders = {
        name: earlier.get(name) or encoding.learn(datasets[name])
        for name in _descriptions(datasets, settings, equations)
    }
    if checkpoint is not None:
        encoders = {name: checkpoint.in_saved_order(name, encoder) for name, encoder in encoders.items()}
    datasets, declared = with_encoded(datasets, declared, encoders)
    if equations is None:
        model = _preset_model(datasets, declared, encoders, target, settings)
    else:
        model, datasets = _equation_model(equations, datasets, declared, target, settings)
    datasets[target] = visible_target(given, datasets[target], model.modes[target])

    weighted = [name for name in model.datasets if settings.counts(name, target)]
    fitted_factors = {name: set(model.equation(name).factors) & set(model.factors) for name in weighted}
    naming.check_joined(fitted_factors, target, model.modes)
    signed = signs.signed_factors(model, settings, target, weighted)
    losses = signs.dataset_losses(model, settings, target, signed)
    signs.check_known_signs(model, losses, {name: datasets[name] for name in model.known})
    _check_ridge_names(settings, model)
    if SOLVERS[settings.solver].is_bayesian:
        _check_plain_products(model, weighted)
    for name in weighted:
        check_observed(datasets[name])

    aligned, entities = align(datasets, model.modes, set(model.known) - set(model.datasets))
    ready = in_one_dtype(aligned, weighted)
    # Where the equation gives a cell and its mirror image one score, they are one link unless the cells say otherwise.
    pairs = symmetry.same_mode_pairs(model.modes[target])
    scored_alike = [pair for pair in pairs if model.equation(target).is_symmetric(*pair)]
    schema = Schema(
        **schema_fields(model),
        target=target,
        column_names={name: dataset.axes for name, dataset in aligned.items()},
        entities=entities,
        encoders=encoders,
        links=None if ready[target].is_distributed else known_links(ready[target]),
        undirected=ready[target].measure_undirected(model.modes[target], presumed=scored_alike),
        took_masks=given.has_mask_of(target),
        unused=tuple(name for name in datasets if name not in model.modes),
        value_name=datasets[target].value_name,
        lists_answers=datasets[target].lists_answers,
    )
    known = {name: known_factor(aligned[name]) for name in model.known}
    return Setup(schema, model, ready, known, signed, losses)


def _check_options_by_dataset(settings: Settings, datasets: Mapping[str, Dataset], target: str) -> None:
    for option in ("p", "loss", "weights"):
        if isinstance(by_name := getattr(settings, option), Mapping):
            check_names(option, by_name, datasets)
    if settings.weight_of(target) == 0:
        raise InputError(
            f'The target "{target}" has weight 0, so nothing would be learnt about it.',
            "Give it a weight.",
            dataset=target,
            option="weights",
        )


def _check_ridge_names(settings: Settings, model: Model) -> None:
    if not isinstance(settings.ridge, Mapping):
        return
    for name in settings.ridge:
        if name not in model.factors:
            raise InputError(
                f"`ridge` names {quoted([name])}, which is no fitted factor.",
                choices(name, model.factors),
                option="ridge",
            )


def _descriptions(
    datasets: Mapping[str, Dataset], settings: Settings, equations: tuple[Equation, ...] | None
) -> list[str]:
    """List the `Attributes` and `Similarity` datasets that the model uses."""
    names = [name for name, dataset in datasets.items() if dataset.description is not None]
    for equation in equations or ():
        if equation.dataset in names:
            raise InputError(
                f'"{equation.dataset}" describes entities, so it has no equation.',
                f"Use it on the right, as in (A[i, r] + {equation.dataset}[i, g] * W[g, r]) * B[j, r].",
                dataset=equation.dataset,
            )
    if equations is not None:
        return [name for name in names if any(name in equation.factors for equation in equations)]
    names = [name for name in names if settings.weight_of(name) != 0]
    if names and not settings.may_be_signed:
        raise signs.needs_signs(names[0])
    return names


def _parse(model: str) -> tuple[Equation, ...]:
    if model.strip().isidentifier():
        raise InputError(
            f'`model` is "{model}", which is neither a preset nor equations.',
            choices(model.lower(), PRESETS),
            option="model",
        )
    return parse(model)


def _read(given: Given, y: Any, settings: Settings, equations: tuple[Equation, ...]) -> tuple[dict[str, Dataset], str]:
    """Return the datasets, and the name of the target."""
    first_equation = equations[0].dataset if equations else None
    lone_name = reading.name_if_lone(settings.target or first_equation, settings.modes)
    if not isinstance(given.X, Samples):
        _check_distribution(given.X if reading.is_collection(given.X) else {lone_name: given.X}, settings, equations)
    return read_given(given, y, settings.target, lone_name)


def _check_distribution(given: Mapping[str, Any], settings: Settings, equations: tuple[Equation, ...]) -> None:
    """Refuse what needs the cells of a distributed dataset in one place, before they are read."""
    known = {name: given[name] for equation in equations for name in equation.factors if name in given}
    reading.check_local(known, "A known factor", "Compute it, or couple it as a side dataset.")
    if settings.init == "svd":
        target = {name: given[name] for name in [settings.target or next(iter(given), "")] if name in given}
        reading.check_local(target, 'init="svd"', 'Use init="auto" or "random".')


def _preset_model(
    datasets: Mapping[str, Dataset], declared: Declared, described: Collection[str], target: str, settings: Settings
) -> Model:
    """Write a preset's equations. `described` names the descriptions that it uses."""
    tables = {name: dataset for name, dataset in datasets.items() if dataset.description is None}
    axes, modes = naming.preset_names(tables, declared, target)
    descriptions = naming.described_modes({name: declared[name] for name in described}, modes)
    unweighted = [name for name in tables if not settings.counts(name, target)]
    has_loss = any(settings.loss_of(name, target) for name in tables if name not in unweighted)
    has_biases = descriptions or has_loss or settings.is_all_signed or settings.model == "complex"
    signed = Signed(target, descriptions) if has_biases else None
    model = preset(settings.model, axes, modes, settings.rank, unweighted, signed)
    naming.warn_if_guessed(tables, declared, target, f"Pass `modes` if these are not the equations you mean:\n{model}")
    return model


def _equation_model(
    equations: tuple[Equation, ...],
    datasets: dict[str, Dataset],
    declared: dict[str, tuple[str | None, ...]],
    target: str,
    settings: Settings,
) -> tuple[Model, dict[str, Dataset]]:
    """Bind the indices of equations to the axes of the data."""
    modelled = {equation.dataset: equation for equation in equations}
    check_names("model", modelled, datasets)
    uses = [use for equation in equations for use in equation.uses if use.factor in datasets]
    known = {use.factor: use for use in uses}
    for use in uses:  # of a known factor's uses, that which names most of its axes says what their order is
        names = {*datasets[use.factor].axes, *datasets[use.factor].modes}
        known[use.factor] = max(
            known[use.factor], use, key=lambda candidate: len(names.intersection(candidate.indices))
        )
    if target in known:
        raise InputError(
            f'"{target}" is a known factor, so it cannot be the target.',
            in_python="Name another with `target=`.",
            dataset=target,
            option="target",
        )
    if target not in modelled:
        raise InputError(
            f'The target "{target}" has no equation.',
            in_python="Write one, or name another with `target=`.",
            dataset=target,
            option="target",
        )
    if unused := [name for name in datasets if name not in modelled and name not in known]:
        warnings.warn(
            InputWarning(f"No equation uses {quoted(unused)}.", "Check the spelling, or leave it out."), stacklevel=2
        )

    for name in (*known, *modelled.keys() - known.keys()):
        dataset = datasets[name]
        indices = known[name].indices if name in known else modelled[name].axes
        order = naming.bind_indices(dataset, indices, renamed=declared[name] != dataset.modes)
        if dataset.description is not None and order != [0, 1]:
            raise InputError(
                f'"{name}" has its entities first.', f"Write {name}[{indices[1]}, {indices[0]}].", dataset=name
            )
        if name in known:
            datasets[name], declared[name] = dataset.transpose(order), tuple(declared[name][n] for n in order)
        else:
            # The dataset keeps its own axis order, which is that of its scores.
            modelled[name] = replace(modelled[name], axes=tuple(indices[n] for n in np.argsort(order)))
    return bind(list(modelled.values()), declared, known, settings.rank), datasets


def _check_plain_products(model: Model, weighted: list[str]) -> None:
    for equation in map(model.equation, weighted):
        if equation.right.n_expanded > 1:
            raise InputError(
                f'solver="vb" takes products, but "{equation.dataset}" has a sum.',
                in_python='Use solver="auto".',
                dataset=equation.dataset,
                option="solver",
                value="auto",
            )
        if repeated := [name for name in model.factors if equation.factors.count(name) > 1]:
            raise InputError(
                f'solver="vb" needs each factor once in an equation, but "{equation.dataset}" repeats '
                f"{quoted(repeated)}.",
                in_python='Give each use a factor of its own, or use solver="auto".',
                dataset=equation.dataset,
                option="solver",
            )
