"""An average of fitted models, whose weights depend on which of a cell's entities are new."""

import functools
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.encoding.sources import Source
from sklearn_gctf.data.encoding.terms import Term
from sklearn_gctf.engines.predict import Points
from sklearn_gctf.errors import InputError
from sklearn_gctf.model.product import Indices
from sklearn_gctf.results.profile import Profile
from sklearn_gctf.results.scores import Scores
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.results.task import Task
from sklearn_gctf.results.view import View


@dataclass(frozen=True, eq=False)
class AverageScores(Scores):
    """A weighted sum of scores. A cell's row of `weights` is the union of the bits that its entities have."""

    members: tuple[Scores, ...]
    weights: Array
    intercepts: Array
    bits: tuple[Array, ...]  # for each axis
    response: Callable[[Array], Array] | None = None

    @classmethod
    def of_one(cls, scores: Scores, slope: float, intercept: float) -> "AverageScores":
        """Put one model on another scale."""
        bits = tuple(np.broadcast_to(0, size) for size in scores.shape)
        return cls((scores,), np.array([[slope]]), np.array([intercept]), bits)

    @property
    def shape(self) -> Shape:
        """The size of each axis."""
        return self.members[0].shape

    @property
    def dtype(self) -> np.dtype:
        """The type of the scores."""
        return np.dtype(np.float64)

    def take(self, rows: Sequence[Array | None]) -> "AverageScores":
        """Keep some entities of each axis; None keeps all."""
        bits = tuple(own if kept is None else own[kept] for own, kept in zip(self.bits, rows, strict=True))
        return replace(self, members=tuple(own.take(rows) for own in self.members), bits=bits)

    def rows_at(self, cells: Array) -> Any:
        """Return the row of weights of each cell, or of all if they agree."""
        return _union(own[row] for own, row in zip(self.bits, cells, strict=True))

    def at(self, cells: Array | None) -> Array:
        """Return the scores of an `(ndim, n)` list of cells, or of the whole box."""
        if cells is None:
            return self._weighted(_union(np.ix_(*self.bits)), self.shape, lambda own: own.at(None))
        return self._weighted(self.rows_at(cells), cells.shape[1:], lambda own: own.at(cells))

    def plain_tile(self, *groups: Points, keep: Indices = ()) -> Array:
        """Return a tile that has no response to sum."""
        along = [_of_points([self.bits[axis][rows] for axis, rows in group.items()]) for group in groups] + [
            self.bits[axis] for axis in keep
        ]
        shape = tuple(map(len, along))
        return self._weighted(_union(np.ix_(*along)), shape, lambda own: own.plain_tile(*groups, keep=keep))

    def _weighted(self, rows: Any, shape: Shape, evaluate: Callable[[Scores], Array]) -> Array:
        total = np.array(np.broadcast_to(self.intercepts[rows], shape))
        for member, weights in zip(self.members, self.weights.T, strict=True):
            if (own := weights[rows]).any():
                total += own * evaluate(member)
        return total


def _of_points(parts: Sequence[Array]) -> Array:
    """Join the bits of a group of points. An empty group is one point."""
    return np.bitwise_or.reduce(parts) if parts else np.zeros(1, np.intp)


def _union(parts: Iterable[Array]) -> Any:
    """Join arrays of bits that broadcast. Those without a bit are left out, which keeps the result small."""
    return functools.reduce(operator.or_, (own for own in parts if own.any()), np.intp(0))


@dataclass(frozen=True, eq=False, kw_only=True)
class AverageView(View):
    """The axes and links of a layout's view, with the scores of an average."""

    members: tuple[View, ...]
    weights: Array
    intercepts: Array
    bits: tuple[Array, ...]
    new_bits: tuple[int, ...]  # for each axis, the bit of an entity that the target has no cell of
    task: Task

    @functools.cached_property
    def scores(self) -> AverageScores:
        """The members' scores, weighted."""
        members = tuple(own.scores for own in self.members)
        return AverageScores(members, self.weights, self.intercepts, self.bits, self.task.respond)

    def averaged(self, axes: Sequence[int]) -> "AverageView":
        """Return the scores with one entity, the average one, in place of all those of some axes. It is a new one."""
        bits = tuple(np.array([self.new_bits[n]]) if n in axes else own for n, own in enumerate(self.bits))
        return replace(self, members=tuple(own.averaged(axes) for own in self.members), bits=bits)


SUMMARY_COLUMNS = "entities", "model", "metric", "value", "std_error", "n_links"


class Member(NamedTuple):
    """A fitted model, with the parameters of the factorizer that it belongs to."""

    parameters: dict[str, Any]
    fitted: Fitted


@dataclass(frozen=True, eq=False)
class Average:
    """All that `LinkPredictor.fit` leaves behind: plain data, so that it pickles and saves.

    `weights` and `intercepts` have a row for known entities, then one for each mode in `is_new`.
    """

    layout: Fitted  # the modes, labels, encodings and known links of the user's data
    task: Task
    members: tuple[Member, ...]  # the weightiest first
    shares: Array  # of each member, averaged over those rows
    weights: Array
    intercepts: Array
    is_new: Mapping[str, Array]  # for each mode with side data, flags the entities that the target has no cell of
    sources: tuple[Source, ...]
    terms: tuple[Term, ...]
    summary: list[tuple]
    candidates: tuple[dict[str, Any], ...] = ()  # what each member was written from
    profile: Profile | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def target(self) -> str:
        """The name of the target."""
        return self.layout.target

    @property
    def took_masks(self) -> bool:
        """Whether `fit` was given `masks`."""
        return self.layout.took_masks

    def check_dataset(self, dataset: str | None) -> None:
        """Refuse to score side data."""
        if dataset not in (None, self.layout.target):
            raise InputError(
                f'LinkPredictor scores only its target "{self.layout.target}", not {dataset!r}.',
                in_python="Fit another with that as `target`.",
                dataset=self.layout.target,
                option="target",
            )

    def view(self, dataset: str | None = None) -> AverageView:
        """Return the scores of the target."""
        self.check_dataset(dataset)
        return self._view

    @functools.cached_property
    def _view(self) -> AverageView:
        view = self.layout.view()
        flags = [self.is_new.get(mode) for mode in view.modes]
        return self.view_of(view, [own.fitted.view() for own in self.members], flags)

    def view_of(self, view: View, members: Sequence[View], is_new: Sequence[Array | None]) -> AverageView:
        """Average the members' views. A cell that is new on several modes gets the mean of their weights."""
        modes = list(self.is_new)
        has_mode = (np.arange(2 ** len(modes))[:, None] >> np.arange(len(modes))) & 1
        rows = np.column_stack([~has_mode.any(axis=1), has_mode])
        rows = rows / rows.sum(axis=1, keepdims=True)
        new_bits = tuple(1 << modes.index(mode) if mode in modes else 0 for mode in view.modes)
        return AverageView(
            **{field.name: getattr(view, field.name) for field in fields(View)},
            members=tuple(members),
            weights=rows @ self.weights,
            intercepts=rows @ self.intercepts,
            bits=tuple(
                np.zeros(size, np.uint16) if flags is None else np.uint16(bit) * flags
                for size, bit, flags in zip(view.shape, new_bits, is_new, strict=True)
            ),
            new_bits=new_bits,
            task=self.task,
        )
