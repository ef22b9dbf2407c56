"""What a fit learns of its data's form, and needs in order to read later requests."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakValueDictionary

import pandas as pd

from sklearn_gctf._cached import PicklesFields, cached_property
from sklearn_gctf._text import choices
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.events import ORDER
from sklearn_gctf.data.boxes.symmetry import Undirected, same_mode_pairs
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding import Encoder
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.data.layout import Layout
from sklearn_gctf.data.timeline import Timeline
from sklearn_gctf.errors import InputError


@dataclass(frozen=True, eq=False)
class Schema(PicklesFields):
    """The datasets' modes, the labels of their entities, the encodings of descriptions, and the target's links."""

    target: str
    modes: Mapping[str, tuple[str, ...]]  # of each axis, by dataset
    axes: Mapping[str, tuple[str, ...]]  # their names, for the datasets whose cells are fitted
    known: tuple[str, ...]  # the datasets that serve as known factors, as descriptions do
    column_names: Mapping[str, tuple[str | None, ...]]  # what each dataset's container called its axes
    entities: Mapping[str, Entities]  # by mode
    encoders: Mapping[str, Encoder]  # of the datasets that are `Attributes` or a `Similarity`
    links: Array | None  # the target's cells that a top list leaves out, packed; None if they are not held
    undirected: Undirected  # of the target
    took_masks: bool = False  # `fit` was given `masks`, which a search does not pass on to its scorer
    unused: tuple[str, ...] = ()  # the datasets that the fit was given, and left out
    timelines: Mapping[str, Timeline] = field(default_factory=dict)  # of the tables whose times a predictor uses
    horizon: float | None = None  # on the target's clock, if it has one
    repeats: bool = False  # a known link may come again, so top lists keep it
    ordered: tuple[str, ...] = ()  # the target's modes whose labels have an order
    value_name: str | None = None  # the target's column of values, if it came as a Table
    lists_answers: bool = False  # and its unlisted cells were missing

    @property
    def target_modes(self) -> tuple[str, ...]:
        """The mode of each axis of the target."""
        return self.modes[self.target]

    @property
    def sides(self) -> list[str]:
        """The names of the side datasets."""
        return [name for name in self.modes if name != self.target]

    @property
    def is_directed(self) -> bool:
        """Whether the target has two axes of one mode, and is not symmetric in them."""
        return any(pair not in self.undirected for pair in same_mode_pairs(self.target_modes))

    def is_cut_with_target(self, dataset: str) -> bool:
        """Tell whether a table's rows can be placed before or after the target's: on one clock, or in one order."""
        if not {dataset, self.target} <= self.timelines.keys():
            return False
        clock = self.timelines[dataset].clock
        has_same_owners = self.modes[dataset][0] == self.target_modes[0]
        return clock == self.timelines[self.target].clock and (clock != ORDER or has_same_owners)

    def up_to(self, tables: Mapping[str, Dataset]) -> "Schema":
        """End the timelines at the last rows of some tables. One that is cut with the target ends no earlier."""
        ends = {
            name: float(table.events.times.max(initial=self.timelines[name].first))
            for name, table in tables.items()
            if table.events is not None
        }
        timelines = dict(self.timelines)
        for name, end in ends.items():
            now = max(end, ends[self.target]) if self.is_cut_with_target(name) else end
            timelines[name] = timelines[name]._replace(now=now)
        return replace(self, timelines=timelines)

    def aliases(self, dataset: str) -> tuple[tuple[str, ...], ...]:
        """List the names that each axis answers to: its own, its column's, and its mode's if that is used once."""
        modes = self.modes[dataset]
        axes = self.axes.get(dataset, modes)
        aliases = []
        for axis, column, mode in zip(axes, self.column_names[dataset], modes, strict=True):
            others = [column, mode] if modes.count(mode) == 1 else [column]
            aliases.append((axis, *(name for name in others if name and name not in axes)))
        return tuple(aliases)

    def labels_of(self, modes: tuple[str, ...]) -> tuple[pd.Index | None, ...]:
        """Return the labels of some modes, or None for one that goes by position."""
        of_modes = [self.entities[mode] for mode in modes]
        return tuple(entities.labels if entities.is_labelled else None for entities in of_modes)

    def layout(self, dataset: str | None = None) -> Layout:
        """Return the axes of a fitted dataset; by default, of the target."""
        return self._layouts[self.target if dataset is None else dataset]

    @cached_property
    def _layouts(self) -> dict[str, Layout]:
        layouts = {}
        for name, axes in self.axes.items():
            entities = tuple(self.entities[mode] for mode in self.modes[name])
            links, undirected = (self.links, self.undirected) if name == self.target else (None, Undirected())
            layouts[name] = Layout(name, axes, self.modes[name], self.aliases(name), entities, links, undirected)
        return layouts

    @cached_property
    def built_from_links(self) -> WeakValueDictionary[Any, Any]:
        """Arrays that loaded signals have built from the links, so that they share them. It keeps none alive."""
        return WeakValueDictionary()

    def find_mode(self, name: str | int | None) -> tuple[str, int | None]:
        """Resolve a mode, or an axis of the target (by default its first), to the mode and that axis."""
        layout = self.layout()
        names_an_axis = not isinstance(name, str) or any(name in aliases for aliases in layout.aliases)
        if names_an_axis:
            axis = layout.axis(0 if name is None else name)
            return layout.modes[axis], axis
        if name not in self.entities:
            raise InputError(
                f'`mode` is "{name}", which is no mode of the model.', choices(name, self.entities), option="mode"
            )
        return str(name), None

    def folded_axes(self, name: str | int | None) -> tuple[str, dict[str, int]]:
        """Resolve a mode, or an axis of the target, to the mode and its axis in each dataset that has it."""
        mode, target_axis = self.find_mode(name)
        axes = {dataset: modes.index(mode) for dataset, modes in self.modes.items() if mode in modes}
        if target_axis is not None:
            axes[self.target] = target_axis
        return mode, axes
