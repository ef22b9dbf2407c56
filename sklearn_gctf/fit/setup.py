"""From `X` and the parameters to a model with aligned, checked datasets."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf._text import check_names, choices, quoted, unused_name
from sklearn_gctf._typing import Shape
from sklearn_gctf.data import encoding
from sklearn_gctf.data.checks import check_is_target, check_observed
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding import Encoder
from sklearn_gctf.data.known import Known, known_factor
from sklearn_gctf.data.labels import naming
from sklearn_gctf.data.labels.alignment import Entities, align
from sklearn_gctf.data.read import datasets as reading
from sklearn_gctf.data.read.samples import Samples
from sklearn_gctf.errors import InputError, InputWarning
from sklearn_gctf.fit import signs
from sklearn_gctf.fit.settings import Settings
from sklearn_gctf.losses import Loss, Squared
from sklearn_gctf.model import PRESETS, Equation, Model, bind, parse, preset
from sklearn_gctf.model.presets import Signed
from sklearn_gctf.solvers.alternating import HUGE
from sklearn_gctf.solvers.run import SOLVERS


@dataclass(frozen=True, eq=False)
class Setup:
    """A model and its data. `datasets` holds those that have an equation and a weight."""

    model: Model
    target: str
    datasets: Mapping[str, Dataset]
    known: Mapping[str, Known]
    entities: Mapping[str, Entities]
    column_names: Mapping[str, tuple[str | None, ...]]
    unused: tuple[str, ...]
    dtype: np.dtype
    took_masks: bool
    signed: frozenset[str]
    losses: Mapping[str, Loss]
    encoders: Mapping[str, Encoder]
    descriptions: Mapping[str, Dataset]  # as they came, before they were encoded

    def shape(self, factor: str) -> Shape:
        """Return the shape of a factor."""
        return self.model.shape(factor, {mode: len(entities) for mode, entities in self.entities.items()})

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
            and all(own.degree(name) < 2 for own in equations for name in free)
            and sum(math.prod(self.shape(name)) for name in free) >= HUGE
        )


class Given(NamedTuple):
    """The data arguments of a method."""

    X: Any
    masks: Any = None
    cell_weights: Any = None


def read_setup(
    given: Given, y: Any, settings: Settings, earlier: Mapping[str, Encoder], is_inductive: bool = False
) -> Setup:
    """Check the input of `fit`. A warm start keeps the `earlier` encodings, which its factors refer to.

    If it `is_inductive`, an entity without a cell of the target is no landmark, just as if it had come after the fit.
    """
    X, masks, _ = given
    equations = None if settings.model in PRESETS else _parse(settings.model)
    datasets, target = _read(given, y, settings, equations)
    check_is_target(datasets[target])
    for option in ("p", "loss", "weights"):
        if isinstance(by_name := getattr(settings, option), Mapping):
            check_names(option, by_name, datasets)
    if settings.weight_of(target) == 0:
        raise InputError(
            f'The target "{target}" has weight 0, so nothing would be learnt about it.',
            "Give it a weight.",
            dataset=target,
        )

    declared = naming.declared_modes(datasets, settings.modes)
    encoders = {}
    described = {name: datasets[name] for name in _descriptions(datasets, settings, equations)}
    seen = X.visible_target() if is_inductive and described and isinstance(X, Samples) else datasets[target]
    for name in described:
        eligible = encoding.with_cells(datasets[name], seen, declared[target]) if is_inductive else None
        encoders[name] = earlier.get(name) or encoding.learn(datasets[name], eligible)
        datasets[name] = encoding.encoded(datasets[name], encoders[name])
        declared[name] += (unused_name(f"{name}_column", {mode for own in declared.values() for mode in own if mode}),)
    if equations is None:
        model = _preset_model(datasets, declared, target, settings)
    else:
        model, datasets = _equation_model(equations, datasets, declared, target, settings)
    if isinstance(X, Samples):
        # Only names and shapes have been read so far. What to hide depends on which axes the model makes one mode.
        datasets[target] = replace(X.visible_target(model.modes[target]), name=target)
    weighted = [name for name in model.datasets if settings.counts(name, target)]
    _check_connected(model, weighted, target)
    signed = signs.signed_factors(model, settings, target, weighted)
    losses = signs.dataset_losses(model, settings, target, signed)
    signs.check_known_signs(model, losses, {name: datasets[name] for name in model.known})
    for name in settings.ridge if isinstance(settings.ridge, Mapping) else ():
        if name not in model.factors:
            raise InputError(
                f"`ridge` names {quoted([name])}, which is no fitted factor.",
                choices(name, model.factors),
                option="ridge",
            )
    if SOLVERS[settings.solver].is_bayesian:
        _check_plain_products(model, weighted)
    for name in weighted:
        check_observed(datasets[name])

    aligned, entities = align(datasets, model.modes, set(model.known) - set(model.datasets))
    dtype = np.result_type(*(aligned[name].box.dtype for name in weighted))
    return Setup(
        model,
        target,
        {name: replace(aligned[name], box=aligned[name].box.with_values(dtype), masking=None) for name in weighted},
        {name: known_factor(aligned[name]) for name in model.known},
        entities,
        {name: dataset.axes for name, dataset in aligned.items()},
        tuple(name for name in datasets if name not in model.modes),
        dtype,
        masks is not None and (not reading.is_collection(masks) or masks.get(target) is not None),
        signed,
        losses,
        encoders,
        described,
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


def _read(
    given: Given, y: Any, settings: Settings, equations: tuple[Equation, ...] | None
) -> tuple[dict[str, Dataset], str]:
    """Return the datasets, and the name of the target."""
    X, masks, cell_weights = given
    if reading.is_collection(y):
        raise InputError(
            "`y` is a dict, but it is not used.",
            in_python="To say which cells are observed, use `masks=`.",
            option="masks",
        )
    lone_name = reading.name_if_lone(settings.target or (equations[0].dataset if equations else None), settings.modes)
    if not isinstance(X, Samples):
        _check_distribution(X if reading.is_collection(X) else {lone_name: X}, settings, equations or ())
        datasets = reading.read_collection(X, masks, lone_name, cell_weights)
        target = next(iter(datasets)) if settings.target is None else settings.target
        check_names("target", {target: None}, datasets)
        return datasets, target

    if passed := [name for name in ("masks", "cell_weights") if getattr(given, name) is not None]:
        raise InputError("`Cells` already holds its own.", in_python=f"Pass `{passed[0]}` to Cells(...), not to `fit`.")
    if y is not None and not any(np.array_equal(np.ravel(y), values) for values in (X.y, X.y > 0)):
        raise InputError("With `Cells`, `y` must be `cells.y` or `cells.y > 0`, in the order of its samples.")
    datasets = dict(X.checked)
    if X.is_lone and X.target == reading.LONE_NAME:
        return {lone_name: replace(datasets[X.target], name=lone_name)}, lone_name
    if settings.target not in (None, X.target):
        raise InputError(
            f'The estimator\'s target is "{settings.target}", but that of `Cells` is "{X.target}".',
            in_python="Pass the same `target` to both, or to `Cells` alone.",
            option="target",
        )
    return datasets, X.target


def _check_distribution(given: Mapping[str, Any], settings: Settings, equations: tuple[Equation, ...]) -> None:
    """Refuse what needs the cells of a distributed dataset in one place, before they are read."""
    known = {name: given[name] for equation in equations for name in equation.factors if name in given}
    reading.check_local(known, "A known factor", "Compute it, or couple it as a side dataset.")
    if settings.init == "svd":
        target = {name: given[name] for name in [settings.target or next(iter(given), "")] if name in given}
        reading.check_local(target, 'init="svd"', 'Use init="auto" or "random".')


def _preset_model(
    datasets: Mapping[str, Dataset], declared: Mapping[str, Any], target: str, settings: Settings
) -> Model:
    # A description that has been encoded has two axes.
    descriptions = {
        name: declared[name] for name, own in datasets.items() if own.description is not None and own.ndim == 2
    }
    datasets = {name: dataset for name, dataset in datasets.items() if dataset.description is None}
    axes, modes = naming.preset_names(datasets, declared, target)
    unweighted = [name for name in datasets if not settings.counts(name, target)]
    every_mode = list(dict.fromkeys(mode for own in modes.values() for mode in own))
    for name, (mode, _) in descriptions.items():
        if mode not in every_mode:
            raise InputError(
                f'"{name}" describes the mode "{mode}", which no other dataset has.',
                in_python=f"{choices(mode, every_mode)} To name the axes of an array, pass `modes`.",
                dataset=name,
                option="modes",
            )
    has_loss = any(settings.loss_of(name, target) for name in datasets if name not in unweighted)
    has_biases = descriptions or has_loss or settings.is_all_signed or settings.model == "complex"
    model = preset(
        settings.model, axes, modes, settings.rank, unweighted, Signed(target, descriptions) if has_biases else None
    )
    if naming.is_guesswork(datasets, declared, target):
        warnings.warn(
            InputWarning(
                f'Without `modes`, datasets share their first axis, but another axis of "{target}" has that size too.',
                in_python=f"Pass `modes` if these are not the equations you mean:\n{model}",
                dataset=target,
                option="modes",
            ),
            stacklevel=2,
        )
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
        known[use.factor] = max(known[use.factor], use, key=lambda own: len(names.intersection(own.indices)))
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


def _check_connected(model: Model, weighted: list[str], target: str) -> None:
    uses = {name: set(model.equation(name).factors) & set(model.factors) for name in weighted}
    reached = set(uses[target])
    for _ in weighted:
        reached.update(*(factors for factors in uses.values() if factors & reached))
    if apart := [name for name in weighted if not uses[name] & reached]:
        modes = "; ".join(f'"{name}" has {quoted(model.modes[name])}' for name in weighted)
        raise InputError(
            f'No path of shared factors leads from {quoted(apart)} to the target "{target}". The modes are: {modes}.',
            "Give the axes that match one mode and one factor, or leave the dataset out.",
            dataset=target,
        )
