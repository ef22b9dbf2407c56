"""Cut large data down to some entities of its longest mode, with all their cells, to choose settings on."""

from dataclasses import replace

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import select
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.statistics import link_counts
from sklearn_gctf.selection.inputs import Inputs, labels_of
from sklearn_gctf.selection.roles import Roles

_FEWEST_ENTITIES = 256
_FEWEST_DESCRIBED = 32  # by each side table, however few it has


def sampled(inputs: Inputs, roles: Roles, most_links: float, random: np.random.Generator) -> tuple[Inputs, Roles]:
    """Return the inputs and their roles on about `most_links` links, or as they are if they have no more."""
    target, layout = inputs.target, inputs.layout
    size, mode = max(zip(target.shape, layout.model.modes[target.name], strict=True))
    share = (most_links / max(target.box.summary.n_links, 1)) ** (1 / target.modes.count(mode))
    if (n_kept := max(round(share * size), _FEWEST_ENTITIES)) >= size:
        return inputs, roles
    order = random.permutation(size)
    drawn = [order[:n_kept]]
    for dataset in (own for own in inputs.datasets.values() if mode in own.modes):
        drawn.append(order[link_counts(dataset.box)[dataset.modes.index(mode)][order] > 0][:_FEWEST_DESCRIBED])
    kept, entities = np.unique(np.concatenate(drawn)), layout.entities[mode]
    layout = replace(layout, entities={**layout.entities, mode: replace(entities, labels=entities.labels[kept])})
    datasets = {
        name: replace(_on(own, mode, kept), labels=labels_of(layout, layout.model.modes[name]))
        for name, own in inputs.datasets.items()
    }
    sources = tuple(replace(own, rows=own.rows[kept]) if own.mode == mode else own for own in roles.sources)
    return replace(inputs, layout=layout, datasets=datasets), replace(roles, sources=sources)


def _on(dataset: Dataset, mode: str, kept: Array) -> Dataset:
    rows = [kept if own == mode else None for own in dataset.modes]
    return replace(
        dataset, box=select(dataset.local, rows), weights=dataset.weights and select(dataset.weights, rows).to_list()
    )
