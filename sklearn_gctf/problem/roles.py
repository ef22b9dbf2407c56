"""Give every side dataset a role, from its modes alone; and add the roles that the target's own cells play."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_gctf._text import unused_name
from sklearn_gctf.data.boxes import symmetry
from sklearn_gctf.data.boxes.local import LocalBox
from sklearn_gctf.data.boxes.sparse_factor import as_matrix
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding import sources
from sklearn_gctf.data.encoding.sources import Source
from sklearn_gctf.data.encoding.terms import Term, learn_terms
from sklearn_gctf.data.known import Known
from sklearn_gctf.data.labels import naming
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.problem.relevance import with_strengths
from sklearn_gctf.problem.task import Task


@dataclass(frozen=True, eq=False)
class Roles:
    """What the side data gives to a signal."""

    sources: tuple[Source, ...] = ()  # rows that describe the entities of one mode
    terms: tuple[Term, ...] = ()  # values at the target's own cells, or at some of their axes
    coupled: tuple[str, ...] = ()  # the datasets that need an equation of their own
    counts: tuple[str, ...] = ()  # those that a non-negative model can share the target's factors with

    @property
    def datasets(self) -> set[str]:
        """The datasets that have a role."""
        return {*(source.dataset for source in self.sources), *(term.dataset for term in self.terms), *self.coupled}

    @property
    def known(self) -> dict[str, Source | Term]:
        """The sources and the terms, by the name of their known factor."""
        return {source.name: source for source in self.sources} | {term.name: term for term in self.terms}

    def without(self, datasets: Collection[str], schema: Schema) -> "Roles":
        """Drop some datasets, and whatever only they join to the target. Strengths go by the best source left."""
        others = [name for name in self.coupled if name not in datasets]
        joined = naming.joined_to(schema.target, {name: schema.modes[name] for name in (schema.target, *others)})
        modes = {mode for name in joined for mode in schema.modes[name]}
        kept = [source for source in self.sources if source.dataset not in datasets and source.mode in modes]
        tested = [source for source in kept if source.kind != sources.SHARED]
        for place, source in enumerate(kept):
            if source.strength and source in tested:
                best = max(other.strength for other in tested if other.mode == source.mode)
                kept[place] = replace(source, strength=source.strength / best)
        return Roles(
            sources=tuple(kept),
            terms=tuple(term for term in self.terms if term.dataset not in datasets),
            coupled=tuple(name for name in others if name in joined),
            counts=tuple(name for name in self.counts if name not in datasets),
        )


class _Namer:
    """Gives known factors names that nothing else has."""

    def __init__(self, schema: Schema, roles: Roles) -> None:
        self._taken = {*schema.modes, *schema.entities, *roles.known}

    def take(self, wish: str) -> str:
        name = unused_name(wish, self._taken)
        self._taken.add(name)
        return name


def side_roles(schema: Schema, task: Task, datasets: Mapping[str, Dataset], encoded_rows: Mapping[str, Known]) -> Roles:
    """Find the roles that do not depend on the target's values. `encoded_rows` are those of the descriptions."""
    namer = _Namer(schema, Roles())
    tables = {name: dataset for name, dataset in datasets.items() if name != schema.target}

    side_sources = []
    for name, rows in encoded_rows.items():
        side_sources.append(Source(name, sources.DESCRIPTION, name, schema.modes[name][0], rows=as_matrix(rows)))
    for table in tables.values():
        for source in _sources_of(table, schema, datasets[schema.target]):
            side_sources.append(replace(source, name=namer.take(source.name)))

    terms = []
    for name, table in tables.items():
        axes = axes_in_target(schema.modes[name], schema.target_modes)
        # Every past purchase has its click. A term would learn only that, and nothing of what is to come.
        comes_with_links = task.is_ranking and schema.is_cut_with_target(name)
        if len(axes) > 1 and not comes_with_links:
            learnt = learn_terms(name, axes, table.local)
            terms += [replace(term, name=namer.take(f"{name}_{term.name}")) for term in learnt]

    with_source = {source.dataset for source in side_sources}
    counts = [name for name, table in tables.items() if name in with_source and _holds_counts(table, schema)]
    return Roles(tuple(side_sources), tuple(terms), _find_coupled(list(tables), with_source, schema), tuple(counts))


def _sources_of(table: Dataset, schema: Schema, target: Dataset) -> Iterator[Source]:
    """Describe each entity of the target by its slice of a side table or, in a graph, by its neighbours."""
    name, box, modes = table.name, table.local, schema.modes[table.name]
    if not box.summary.n_links:
        return
    if len(modes) == 2 and modes[0] == modes[1]:
        _, values = box.links()
        if modes[0] in schema.target_modes and values.max() > 0:
            yield sources.of_graph(f"{name}_rows", name, modes[0], box, target.has_cells(modes[0]))
        return
    for mode in dict.fromkeys(modes):
        if mode in schema.target_modes:
            yield sources.of_table(f"{name}_of_{mode}", name, mode, box, modes.index(mode), target.has_cells(mode))


def axes_in_target(modes: Sequence[str], target_modes: Sequence[str]) -> tuple[int, ...]:
    """Find another axis of the target for each axis of a side table; or none, unless all have one."""
    axes: list[int] = []
    for mode in modes:
        free = [axis for axis, its_mode in enumerate(target_modes) if its_mode == mode and axis not in axes]
        if not free:
            return ()
        axes.append(free[0])
    return tuple(axes)


def _find_coupled(tables: Sequence[str], with_source: set[str], schema: Schema) -> tuple[str, ...]:
    """List the tables that slices do not serve. They serve one that has one further mode, and alone has that."""
    further = {name: [mode for mode in schema.modes[name] if mode not in schema.target_modes] for name in schema.sides}
    n_datasets_of = Counter(mode for modes in further.values() for mode in set(modes))
    coupled = [name for name in tables if name not in with_source or len(further[name]) > 1]
    for name in tables:
        if name not in coupled and any(n_datasets_of[mode] > 1 for mode in further[name]):
            coupled.append(name)
    return tuple(coupled)


def _holds_counts(table: Dataset, schema: Schema) -> bool:
    """Tell whether the paper's model can take a table: it has no negative value, and no factor would be repeated."""
    has_graph = schema.layout(table.name).is_graph or schema.layout().is_graph
    return not table.box.summary.negative_total and not has_graph


def with_target_roles(roles: Roles, schema: Schema, task: Task, box: LocalBox, random: np.random.Generator) -> Roles:
    """Add what is derived from some training cells of the target, and test each source against them."""
    target, modes = schema.target, schema.target_modes
    namer = _Namer(schema, roles)
    first_axes = {mode: modes.index(mode) for mode in modes}

    def of_each_mode(kind: str, prefix: str) -> list[Source]:
        return [
            Source(namer.take(f"{prefix}_{mode}"), kind, target, mode).with_rows(box, axis)
            for mode, axis in first_axes.items()
        ]

    # Where most values are missing, which of them an entity has says much of it.
    is_mostly_missing = 2 * box.summary.n_observed < box.summary.n_spanned
    patterns = of_each_mode(sources.PATTERN, f"{target}_of") if is_mostly_missing and not task.has_links else []
    tested = with_strengths([*roles.sources, *patterns], box, first_axes, random)
    # With a row in common on one mode, a product of three modes can hold what depends on the other two alone.
    shared = of_each_mode(sources.SHARED, "every") if len(first_axes) > 2 else []

    terms = list(roles.terms)
    for pair in symmetry.same_mode_pairs(modes)[:1]:
        if task.has_links and pair not in schema.undirected and _is_returned(box, pair):
            swapped = symmetry.mirrored(np.arange(len(modes), dtype=np.int64), pair)
            terms.append(Term(namer.take(f"{target}_reversed"), target, tuple(swapped.tolist())))

    useful = {source.dataset for source in tested if source.strength}
    counts = tuple(name for name in roles.counts if name in useful)
    return Roles((*tested, *shared), tuple(terms), roles.coupled, counts)


def roles_like(tested: Roles, of_sides: Roles, schema: Schema) -> Roles:
    """Give the side data the strengths that it was found to have on other cells of the target, without reading any."""
    strengths = {source.name: source.strength for source in tested.sources}
    kept = [replace(source, strength=strengths[source.name]) for source in of_sides.sources if source.name in strengths]
    constants = [
        replace(source, rows=np.ones((len(schema.entities[source.mode]), 1)))
        for source in tested.sources
        if source.kind == sources.SHARED
    ]
    return Roles((*kept, *constants), of_sides.terms, tested.coupled, tested.counts)


def _is_returned(box: LocalBox, pair: symmetry.Pair) -> bool:
    """Tell whether a directed link makes its reverse much likelier, as with replies or synonyms."""
    links, _ = box.links()
    is_loop = links[pair[0]] == links[pair[1]]
    n_returned = np.count_nonzero(box.lookup(symmetry.mirrored(links[:, ~is_loop], pair)) > 0)
    by_chance = links.shape[1] ** 2 / box.summary.n_observed
    return bool(n_returned > 10 + 3 * by_chance)
