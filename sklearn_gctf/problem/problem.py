"""All that a signal may learn from."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes import symmetry
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.problem.roles import Roles, with_target_roles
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
    _shared: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def datasets(self) -> dict[str, Dataset]:
        """The target and the side tables, in the order in which they came."""
        by_name = {self.schema.target: self.target, **self.sides}
        return {name: by_name[name] for name in self.schema.axes if name in by_name}

    @property
    def is_directed(self) -> bool:
        """Whether the target has two axes of one mode, and is not symmetric in them."""
        pairs = symmetry.same_mode_pairs(self.schema.target_modes)
        return any(pair not in self.schema.undirected for pair in pairs)

    @property
    def described_modes(self) -> tuple[str, ...]:
        """The target's modes that side data has too, so that something can be said of their new entities."""
        of_sides = {mode for name in self.schema.sides for mode in self.schema.modes[name]}
        return tuple(mode for mode in dict.fromkeys(self.schema.target_modes) if mode in of_sides)

    def has_cells(self, mode: str) -> Array:
        """Flag the entities of one of the target's modes that it has a cell of."""
        return self.target.has_cells(mode)

    def shared(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Compute something from these training cells once, for all the signals that ask for it by this key."""
        if key not in self._shared:
            self._shared.setdefault(key, compute())  # two threads may get here, and both must return the same
        return self._shared[key]

    def for_training(self, random: np.random.Generator) -> "Problem":
        """Add the roles that are derived from the target's cells, and test each source against those cells."""
        roles = with_target_roles(self.roles, self.schema, self.task, self.learnt.local, random)
        return replace(self, roles=roles, _shared={})

    def split(self, visible: Dataset, random: np.random.Generator) -> "Problem":
        """Return the problem, ready for training, of which only some of the target's cells are visible."""
        # The known links include those that are held out.
        schema = replace(self.schema, links=None)
        return replace(self, schema=schema, target=visible, learnt=self.task.for_signals(visible)).for_training(random)

    def without(self, side: str) -> "Problem":
        """Return the problem that lacks one side dataset. What was derived from the others is still shared."""
        return replace(
            self,
            sides={name: dataset for name, dataset in self.sides.items() if name != side},
            descriptions={name: dataset for name, dataset in self.descriptions.items() if name != side},
            roles=self.roles.without(side, self.schema),
        )
