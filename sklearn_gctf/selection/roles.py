"""Give every side dataset a role, from its modes alone."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_gctf._text import unused_name
from sklearn_gctf.data.boxes import symmetry
from sklearn_gctf.data.boxes.local import LocalBox
from sklearn_gctf.data.boxes.sparse_factor import SparseFactor
from sklearn_gctf.data.encoding import sources
from sklearn_gctf.data.encoding.sources import Source
from sklearn_gctf.data.encoding.terms import Term, learn_terms
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.selection.inputs import Inputs
from sklearn_gctf.selection.relevance import with_strengths


@dataclass(frozen=True, eq=False)
class Roles:
    """What the side data gives to an equation."""

    sources: tuple[Source, ...] = ()
    terms: tuple[Term, ...] = ()
    coupled: tuple[str, ...] = ()  # the datasets that get an equation of their own
    counts: tuple[str, ...] = ()  # those that a non-negative model can share the target's factors with

    @property
    def datasets(self) -> set[str]:
        """The datasets that have a role."""
        return {*(own.dataset for own in self.sources), *(own.dataset for own in self.terms), *self.coupled}

    @property
    def known(self) -> list[str]:
        """The names of the known factors."""
        return [*(own.name for own in self.sources), *(own.name for own in self.terms)]

    def without(self, dataset: str, layout: Fitted) -> "Roles":
        """Drop a dataset, and whatever only it joins to the target."""
        coupled = _joined(layout, [name for name in self.coupled if name != dataset])
        modes = {mode for name in (layout.target, *coupled) for mode in layout.model.modes[name]}
        return Roles(
            tuple(own for own in self.sources if own.dataset != dataset and own.mode in modes),
            tuple(own for own in self.terms if own.dataset != dataset),
            coupled,
            tuple(name for name in self.counts if name != dataset),
        )


def _joined(layout: Fitted, names: Sequence[str]) -> tuple[str, ...]:
    modes = layout.model.modes
    reached = set(modes[layout.target])
    for _ in names:
        reached.update(*(modes[name] for name in names if not reached.isdisjoint(modes[name])))
    return tuple(name for name in names if not reached.isdisjoint(modes[name]))


def side_roles(inputs: Inputs) -> Roles:
    """Find the roles that do not depend on the target's cells."""
    layout, found, terms = inputs.layout, [], []
    modes, of_target = layout.model.modes, inputs.layout.model.modes[inputs.layout.target]
    for name, rows in layout.known.items():
        matrix = rows.matrix((0,)) if isinstance(rows, SparseFactor) else rows
        found.append(Source(name, "description", name, modes[name][0], rows=matrix))
    tables = {name: dataset.local for name, dataset in inputs.datasets.items() if name != layout.target}
    for name, box in tables.items():
        found += _sources_of(name, inputs)
        if len(modes[name]) > 1 and (axes := _on_axes(modes[name], of_target)):
            terms += learn_terms(name, axes, box)
    # Slices serve a table that has one further mode, and shares that with no other dataset.
    described = {own.dataset for own in found}
    coupled = [name for name in tables if name not in described or len(modes[name]) - _n_on(modes[name], of_target) > 1]
    further = [mode for name in modes if name != layout.target for mode in set(modes[name]).difference(of_target)]
    coupled += [name for name in tables if name not in coupled and any(further.count(m) > 1 for m in modes[name])]
    counts = (
        name
        for name, box in tables.items()
        if name in described
        and not box.summary.negative_total
        and _are_distinct(modes[name])
        and _are_distinct(of_target)
    )
    names = Namer(layout)
    return Roles(
        tuple(own if own.kind == "description" else replace(own, name=names(own.name)) for own in found),
        tuple(replace(own, name=names(f"{own.dataset}_{own.name}")) for own in terms),
        tuple(coupled),
        tuple(counts),
    )


def _are_distinct(modes: Sequence[str]) -> bool:
    return len(set(modes)) == len(modes)


def _n_on(modes: Sequence[str], of_target: Collection[str]) -> int:
    return sum(mode in of_target for mode in modes)


class Namer:
    """Gives known factors names that nothing else has."""

    def __init__(self, layout: Fitted, roles: Roles | None = None) -> None:
        self._taken = {*layout.model.modes, *layout.entities, *(roles.known if roles else ())}

    def __call__(self, wish: str) -> str:
        """Return a name, and take it."""
        self._taken.add(name := unused_name(wish, self._taken))
        return name


def _sources_of(name: str, inputs: Inputs) -> Iterator[Source]:
    box, modes, of_target = inputs.datasets[name].local, inputs.layout.model.modes[name], inputs.target.modes
    if not box.summary.n_links:
        return
    if len(modes) == 2 and modes[0] == modes[1]:
        if modes[0] in of_target and box.links()[1].max() > 0:
            yield sources.of_graph(f"{name}_rows", name, modes[0], box, inputs.has_cells(modes[0]))
        return
    for axis, mode in enumerate(modes):
        if mode in of_target and mode not in modes[:axis]:
            yield sources.of_table(f"{name}_of_{mode}", name, mode, box, axis, inputs.has_cells(mode))


def _on_axes(modes: Sequence[str], of_target: Sequence[str]) -> tuple[int, ...]:
    """Find an axis of the target for each axis of a side table, if all have one."""
    axes: list[int] = []
    for mode in modes:
        axes += [axis for axis, own in enumerate(of_target) if own == mode and axis not in axes][:1]
    return tuple(axes) if len(axes) == len(modes) else ()


def for_cells(roles: Roles, inputs: Inputs, box: LocalBox, random: np.random.Generator) -> Roles:
    """Add what is derived from some training cells, and test each source against them."""
    layout, names = inputs.layout, Namer(inputs.layout, roles)
    target, modes, summary = layout.target, layout.model.modes[layout.target], box.summary
    first: Mapping[str, int] = {mode: modes.index(mode) for mode in modes}
    found = list(roles.sources)
    if not inputs.task.has_links and 2 * summary.n_observed < summary.n_spanned:
        found += [Source(names(f"{target}_of_{m}"), "pattern", target, m).with_rows(box, n) for m, n in first.items()]
    found = with_strengths(found, box, first, random)
    if len(first) > 2:
        found += [Source(names(f"every_{m}"), "shared", target, m).with_rows(box, n) for m, n in first.items()]
    terms = [
        Term(names(f"{target}_reversed"), target, tuple(symmetry.mirrored(np.arange(len(modes)), pair).tolist()))
        for pair in symmetry.same_mode_pairs(modes)[:1]
        if inputs.task.has_links and pair not in layout.undirected and _is_returned(box, pair)
    ]
    return with_counts(replace(roles, sources=tuple(found), terms=(*roles.terms, *terms)))


def with_counts(roles: Roles) -> Roles:
    """Keep the tables of counts that have a source of any strength."""
    useful = {own.dataset for own in roles.sources if own.strength}
    return replace(roles, counts=tuple(name for name in roles.counts if name in useful))


def _is_returned(box: LocalBox, pair: symmetry.Pair) -> bool:
    """Tell whether a directed link makes its reverse much likelier, as with replies or synonyms."""
    links = box.links()[0]
    n_returned = np.count_nonzero(box.lookup(symmetry.mirrored(links[:, links[pair[0]] != links[pair[1]]], pair)) > 0)
    return bool(n_returned > 10 + 3 * links.shape[1] ** 2 / box.summary.n_observed)
