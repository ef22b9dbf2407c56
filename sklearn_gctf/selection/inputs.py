"""Read the data once, and put every dataset on common entities."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import symmetry
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.links import known_links
from sklearn_gctf.errors import InputError
from sklearn_gctf.fit.settings import Settings
from sklearn_gctf.fit.setup import Given, read_setup
from sklearn_gctf.results.average import Average
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.results.task import Task


@dataclass(frozen=True, eq=False)
class Inputs:
    """The aligned datasets, and their layout.

    The layout is the plain coupled model at rank 1, never fitted. It holds what the members have in common: modes,
    labels, encodings and known links. So cells are found, and new data is read, as for any factorizer.
    """

    layout: Fitted
    datasets: Mapping[str, Dataset]  # all but the descriptions, which the layout holds
    task: Task
    descriptions: Mapping[str, Dataset]  # as they came

    @property
    def target(self) -> Dataset:
        """The dataset to predict."""
        return self.datasets[self.layout.target]

    def has_cells(self, mode: str) -> Array:
        """Flag the entities of one of the target's modes that it has a cell of."""
        pairs = zip(self.target.box.summary.touched, self.target.modes, strict=True)
        return np.logical_or.reduce([flags for flags, own in pairs if own == mode])

    @property
    def is_directed(self) -> bool:
        """Whether the target has two axes of one mode, and is not symmetric in them."""
        return bool(set(symmetry.same_mode_pairs(self.target.modes)) - set(self.layout.undirected))


def member_settings(**parameters: Any) -> Settings:
    """Fill in the parameters that no member varies."""
    fixed = {"p": 1, "prior": "auto", "signed": "auto", "solver": "auto", "n_init": 1, "warm_start": False}
    usual = {"rank": 1, "model": "cp", "modes": None, "loss": "squared", "ridge": "auto", "link_weight": 1}
    running = {"init": "auto", "max_iter": 0, "tol": 0, "n_threads": None, "verbose": 0, "random_state": 0}
    every: dict[str, Any] = fixed | usual | running | parameters
    return Settings(output="rows", **every)


def read_inputs(given: Given, y: Any, settings: Settings, like: Average | None = None) -> Inputs:
    """Check the input of `fit`. If the task is `like` an earlier one, the target may be distributed."""
    setup = read_setup(given, y, settings, {}, is_inductive=True)
    model, target = setup.model, setup.datasets[setup.target]
    names = {*model.modes, *setup.entities, *(axis for own in model.equations for axis in own.axes)}
    if odd := sorted(name for name in names if "`" in name or "\t" in name or name.splitlines() != [name]):
        raise InputError(
            f"LinkPredictor writes equations, in which the name {quoted(odd)} cannot stand: it is empty, or has a "
            "backtick, a tab or a line break.",
            "Rename that dataset, mode or column.",
        )
    layout = Fitted(
        model=model,
        target=setup.target,
        entities=setup.entities,
        factors={name: np.zeros(setup.shape(name)) for name in model.factors},
        known=dict(setup.known),
        posterior={},
        links=None if like else known_links(target),
        undirected=like.layout.undirected if like else _undirected(target, model.modes[target.name]),
        took_masks=setup.took_masks,
        column_names=setup.column_names,
        unused=setup.unused,
        p=dict.fromkeys(model.datasets, 0.0),
        weights=dict.fromkeys(model.datasets, 0.0),
        prior=0.0,
        scales={},
        ridges={},
        link_weight=1.0,
        solver="auto",
        loss=0.0,
        curve=[],
        losses=dict.fromkeys(model.datasets, "squared"),
        signed=model.factors,
        encoders=setup.encoders,
    )
    datasets = {name: _settled(layout, dataset) for name, dataset in setup.datasets.items()}
    return Inputs(layout, datasets, like.task if like else Task.of(target), setup.descriptions)


def _undirected(target: Dataset, modes: tuple[str, ...]) -> tuple[symmetry.Pair, ...]:
    shares = {pair: symmetry.mirrored_share(target.local, pair) for pair in symmetry.same_mode_pairs(modes)}
    return tuple(pair for pair, share in shares.items() if share is not None and (share >= 0.5 or target.is_symmetric))


def _settled(layout: Fitted, dataset: Dataset) -> Dataset:
    """Name a dataset's axes as the layout does, so that no member has anything left to align."""
    modes = layout.model.modes[dataset.name]
    return replace(
        dataset,
        axes=layout.model.equation(dataset.name).axes,
        modes=modes,
        labels=labels_of(layout, modes),
        is_long=False,
        listed_labels=None,
        masked_by_position=(),
    )


def labels_of(layout: Fitted, modes: tuple[str, ...]) -> tuple[Any, ...]:
    """Return the labels of some modes, or None for one that goes by position."""
    return tuple(own.labels if own.is_labelled else None for own in map(layout.entities.__getitem__, modes))
