"""All that a signal may learn from."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data import cutting
from sklearn_gctf.data.boxes.local import is_link
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding.sources import DESCRIPTION
from sklearn_gctf.data.history import History, faded_side
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.data.timeline import Window
from sklearn_gctf.problem.roles import Roles, axes_in_target, roles_like, side_roles, with_target_roles
from sklearn_gctf.problem.task import Task

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Problem:
    """A schema, the target's training cells, and the side data with its roles. All are on common entities."""

    schema: Schema
    task: Task
    target: Dataset  # with the values as they were observed
    learnt: Dataset  # the same cells, with the values as signals learn them
    sides: Mapping[str, Dataset]  # the side tables
    descriptions: Mapping[str, Dataset]  # the `Attributes` and `Similarity` datasets, as they came
    roles: Roles
    covered: Mapping[str, Array] = field(default_factory=dict)  # flags the entities that each description has a row for
    sample: "Problem | None" = None  # if the target is distributed, the same problem on some entities, in memory
    _shared: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def datasets(self) -> dict[str, Dataset]:
        """The target and the side tables, in the order in which they came."""
        by_name = {self.schema.target: self.target, **self.sides}
        return {name: by_name[name] for name in self.schema.axes if name in by_name}

    @property
    def in_memory(self) -> "Problem":
        """The problem itself or, if its target is distributed, its sample."""
        return self.sample or self

    @property
    def described_modes(self) -> tuple[str, ...]:
        """The target's modes that side data has too, so that something can be said of their new entities."""
        of_sides = {mode for name in self.schema.sides for mode in self.schema.modes[name]}
        return tuple(mode for mode in dict.fromkeys(self.schema.target_modes) if mode in of_sides)

    @property
    def new_modes(self) -> tuple[str, ...]:
        """The modes whose entities without a cell get a mix of their own: those, and others that have such gaps."""
        with_gaps = [mode for mode in self.schema.ordered if not self.has_cells(mode).all()]
        return tuple(dict.fromkeys([*self.described_modes, *with_gaps, *self.missing_slices]))

    @property
    def missing_slices(self) -> dict[str, float]:
        """The share of the missing values in each undescribed mode's empty slices, if those hold most of them."""
        if self.task.has_links or self.schema.target in self.schema.timelines:
            return {}
        summary, modes = self.target.box.summary, self.schema.target_modes
        n_missing = {}
        for mode in dict.fromkeys(modes):
            has_cells = self.has_cells(mode)
            if mode not in self.described_modes and not has_cells.all():
                n_missing[mode] = summary.n_spanned * (has_cells.mean() ** -modes.count(mode) - 1)
        n_in_slices, n_others = sum(n_missing.values()), summary.n_spanned - summary.n_observed
        if n_in_slices <= n_others:
            return {}
        return {mode: float(n / (n_in_slices + n_others)) for mode, n in n_missing.items()}

    def has_cells(self, mode: str) -> Array:
        """Flag the entities of one of the target's modes that it has a cell of."""
        return self.target.has_cells(mode)

    def shared(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Compute something from these training cells once, for all the signals that ask for it by this key."""
        if key not in self._shared:
            self._shared.setdefault(key, compute())  # two threads may get here, and both must return the same
        return self._shared[key]

    def history(self, dataset: str, owner: int = 0) -> History:
        """List a table's training events, once for all the signals."""
        table, timeline = self.datasets[dataset], self.schema.timelines[dataset]
        return self.shared((History, dataset, owner), lambda: History.of(table, timeline, owner))

    def for_training(self, random: np.random.Generator) -> "Problem":
        """Fade the side tables that have times, add the roles of the target's own cells, and test each source."""
        sides, roles, timelines = dict(self.sides), self.roles, self.schema.timelines
        if timed := timelines.keys() & sides.keys():
            sides |= {name: faded_side(sides[name], timelines[name]) for name in timed}
            # Their encodings are learnt again, from no row that a cut has taken away.
            encoded_rows = {source.name: source.rows for source in roles.sources if source.kind == DESCRIPTION}
            roles = side_roles(self.schema, self.task, {self.schema.target: self.target, **sides}, encoded_rows)
        if self.sample is None:
            roles = with_target_roles(roles, self.schema, self.task, self.learnt.local, random)
        else:
            roles = roles_like(self.sample.for_training(random).roles, roles, self.schema)
        return replace(self, sides=sides, roles=roles, _shared={})

    def before(self, window: Window) -> "Problem":
        """Cut the target, and every table on its clock, at the start of a window."""
        sides = {
            name: cutting.before(table, window) if self.schema.is_cut_with_target(name) else table
            for name, table in self.datasets.items()
        }
        schema = self.schema.up_to(sides)
        target = sides.pop(schema.target)
        return replace(self, schema=schema, target=target, learnt=self.task.for_signals(target), sides=sides)

    def _without_echoes(self, visible: Dataset) -> dict[str, Dataset]:
        """Drop the side tables' events at the links that are hidden. A true newcomer has no clicks of purchases."""
        sides = dict(self.sides)
        for name, side in self.sides.items():
            axes = axes_in_target(self.schema.target_modes, self.schema.modes[name])
            if axes and side.events is not None and self.schema.is_cut_with_target(name):
                cells = side.events.cells[list(axes)]
                is_echo = is_link(self.target.local.lookup(cells)) & np.isnan(visible.local.lookup(cells))
                if is_echo.any() and side.events.values[~is_echo].any():
                    sides[name] = cutting.with_rows(side, ~is_echo)
        return sides

    def split(self, visible: Dataset, random: np.random.Generator) -> "Problem":
        """Return the problem, ready for training, of which only some of the target's cells are visible."""
        # The known links include those that are held out.
        schema = replace(self.schema, links=None)
        learnt, sides = self.task.for_signals(visible), self._without_echoes(visible)
        return replace(self, schema=schema, target=visible, learnt=learnt, sides=sides).for_training(random)

    def with_learnt(self, learnt: Dataset) -> "Problem":
        """Return the problem with other weights on its cells. Nothing that was derived from them is shared."""
        return replace(self, learnt=learnt, _shared={})

    def with_shuffled(self, names: Collection[str], random: np.random.Generator) -> "Problem":
        """Return the problem in which some side datasets have their ids shuffled, on each mode of the target."""
        moves = {mode: random.permutation(len(self.schema.entities[mode])) for mode in self.schema.target_modes}
        sides = dict(self.sides)
        for name in sides.keys() & names:
            sides[name] = sides[name].moved([moves.get(mode) for mode in self.schema.modes[name]], sides[name].shape)
        sources = list(self.roles.sources)
        for place, source in enumerate(sources):
            if source.dataset in names and source.mode in moves:
                sources[place] = replace(source, rows=source.rows[np.argsort(moves[source.mode])])
        return replace(self, sides=sides, roles=replace(self.roles, sources=tuple(sources)), _shared={})

    def without(self, *names: str) -> "Problem":
        """Return the problem that lacks some side datasets. What was derived from the others is still shared."""
        return replace(
            self,
            sides={name: dataset for name, dataset in self.sides.items() if name not in names},
            descriptions={name: dataset for name, dataset in self.descriptions.items() if name not in names},
            roles=self.roles.without(names, self.schema),
            sample=self.sample and self.sample.without(*names),
        )
