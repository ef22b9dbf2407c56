"""A few recommendations, each with what sets it apart from a typical candidate."""

from collections import Counter, defaultdict
from heapq import nlargest
from typing import Any, NamedTuple

import numpy as np

from sklearn_gctf._text import count, quoted, visible
from sklearn_gctf._typing import Array
from sklearn_gctf.blend.naming import entity_name, noun, row_in_words
from sklearn_gctf.blend.reasons import Support, supporting_rows
from sklearn_gctf.blend.state import FittedPredictor
from sklearn_gctf.data.boxes import symmetry
from sklearn_gctf.data.encoding import SimilarityEncoder
from sklearn_gctf.data.links import listed_links
from sklearn_gctf.errors import InputError
from sklearn_gctf.report.inputs import unit
from sklearn_gctf.report.words import joined, plural, prediction
from sklearn_gctf.results.ranking.candidates import Candidates, as_list
from sklearn_gctf.results.ranking.top import Listing, top_links

_QUANTILES = 0.5, 0.75, 0.9  # of the number of links: the first example is a typical one
_K, _N_TYPICAL, _N_PROBES, _MOST_REASONS = 3, 8, 200, 3
_LEAST_SHARE, _LEAST_ROW_SHARE = 0.05, 0.02
_OVERALL, _PATTERN, _OWN = ("overall",), ("pattern",), ("own",)

_Source = tuple[Any, ...]
"""One of the three above, or None followed by side datasets."""


class Reason(NamedTuple):
    """One source of a score, and its share of all that raises it."""

    label: str
    details: list[str]
    share: float


class Pick(NamedTuple):
    """One recommendation."""

    name: str
    score: str
    is_new: bool
    reasons: list[Reason]
    rows: list[str]  # of the data, that support it


class Example(NamedTuple):
    """One list."""

    heading: str
    note: str
    picks: list[Pick]


def ranked_axis(predictor: FittedPredictor, per: Any) -> int:
    """Return the axis that lists run along."""
    layout = predictor.schema.layout()
    axes = range(len(layout.shape))
    if per is None:
        pairs = symmetry.same_mode_pairs(layout.modes)
        return pairs[0][1] if pairs else layout.longest_later_axis
    if len(left := set(axes) - set(map(layout.axis, as_list(per)))) != 1:
        raise InputError(f"`per` must name all but one of {quoted(layout.axes)}, the one to recommend.", option="per")
    return left.pop()


class Lists:
    """The lists along one axis of the target. A query is a cell whose place on that axis is open."""

    def __init__(self, predictor: FittedPredictor, axis: int, n_threads: int) -> None:
        self._n_threads = n_threads
        self._predictor, self._layout, self._axis = predictor, predictor.schema.layout(), axis
        self._others = [n for n in range(len(self._layout.shape)) if n != axis]
        self.mode, self._random = self._layout.modes[axis], np.random.default_rng(0)
        # Without the links of a distributed target, there is no query, and so no list.
        self._links = np.empty((len(self._layout.shape), 0), np.int32)
        if self._layout.links is not None:
            self._links = listed_links(self._layout.links, self._layout.shape)
        # Queries are drawn from the links, and sorted by how often they came up: by their number of links.
        drawn = self._links[:, self._random.permutation(self._links.shape[1])[: 50 * _N_PROBES]]
        drawn[axis] = 0
        queries, counts = np.unique(drawn, axis=1, return_counts=True)
        self._queries = queries[:, np.argsort(counts, kind="stable")]
        self._probes = self._random.permutation(self._queries, axis=1)[:, :_N_PROBES]
        self._typical = self._random.permutation(self._layout.shape[axis])[:_N_TYPICAL]

    def examples(self) -> list[Example]:
        """Return lists for entities with a typical number of links and with more, and for one with none."""
        n_queries = self._queries.shape[1]
        queries = [
            self._queries[:, n] for n in sorted({int(quantile * n_queries) for quantile in _QUANTILES}) if n_queries
        ]
        for axis in self._others[:1] if queries else ():
            if (is_new := self._predictor.is_new.get(self._layout.modes[axis], np.zeros(1, bool))).any():
                queries.append(
                    np.where(np.arange(len(queries[0]), dtype=np.int64) == axis, is_new.argmax(), queries[0])
                )
        return [example for example in map(self._example, queries) if example.picks]

    def sameness(self) -> float | None:
        """Return the share of the places in a sample of top tens that ten entities take, if lists could differ."""
        if len(self._others) != 1 or self._layout.shape[self._axis] < 50 or self._probes.shape[1] < 20:
            return None
        best = self._best(self._probes, 10)[0][self._axis]
        return float(np.sort(np.bincount(best))[-10:].sum() / len(best)) if len(best) else None

    def _best(self, queries: Array, k: int) -> tuple[Array, Array]:
        layout = self._layout
        where = {n: layout.entities[n].labels.take(queries[n]) for n in self._others}

        candidates, exclude_known = Candidates(self._predictor.blend, where), not self._predictor.schema.repeats
        listing = Listing(k, self._others, exclude_known, exclude_self=layout.is_graph)
        frame = top_links(candidates, listing, self._n_threads)
        return layout.locate(frame), frame.iloc[:, -1].to_numpy()

    def _example(self, query: Array) -> Example:
        predictor, modes = self._predictor, self._layout.modes
        known = self._links[self._axis, (self._links[self._others] == query[self._others, None]).all(axis=0)]
        names = [entity_name(predictor, modes[n], query[n]) for n in self._others]
        note = (
            f"has {count(len(known), unit(predictor))} in the data"
            if len(known)
            else "new: known only from the side tables"
        )
        cells, scores = self._best(query[:, None], _K)
        typical = self._mean_parts(self._along(query[:, None], self._typical)) if len(scores) else Counter()
        picks = []
        for cell, score, rows in zip(cells.T, scores, self._rows_behind(cells, bool(len(known))), strict=True):
            is_new = self.mode in predictor.is_new and bool(predictor.is_new[self.mode][cell[self._axis]])
            name = entity_name(predictor, self.mode, cell[self._axis])
            picks.append(Pick(name, prediction(predictor.task, score), is_new, self._reasons(cell, typical), rows))
        return Example(f"For {', '.join(names)}" if names else "Overall", note, picks)

    def _along(self, queries: Array, entities: Array) -> Array:
        cells = queries.repeat(len(entities), axis=1)
        cells[self._axis] = np.tile(entities, queries.shape[1])
        return cells

    def _mean_parts(self, cells: Array) -> Counter:
        """Average the parts of some cells' scores: by source alone, and by source and attribute."""
        totals: Counter = Counter()
        ranked = self._layout.axes[self._axis]
        for cell in cells.T:
            for part in self._predictor.blend.parts(cell[:, None], ranked):
                if ranked in part.axes:  # the others are the same for the whole list
                    sides = [name for name in part.datasets if name != self._predictor.schema.target]
                    if sides:
                        source: _Source = (None, *sorted(sides))
                    elif part.is_own_past:
                        source = _OWN
                    else:
                        source = _PATTERN if part.axes[1:] else _OVERALL
                    for attribute in (None, *dict.fromkeys(part.attributes)):
                        totals[source, attribute] += part.score / cells.shape[1]
        return totals

    def _reasons(self, cell: Array, typical: Counter) -> list[Reason]:
        lifts: dict[_Source, dict[Any, float]] = defaultdict(dict)
        for (source, attribute), score in self._mean_parts(cell[:, None]).items():
            if score > typical[source, attribute]:
                lifts[source][attribute] = score - typical[source, attribute]
        totals = Counter(
            {source: by_attribute.pop(None) for source, by_attribute in lifts.items() if None in by_attribute}
        )
        reasons = []
        for source, lift in totals.most_common(_MOST_REASONS):
            share = lift / sum(totals.values())
            if share >= _LEAST_SHARE:
                leading = nlargest(3, lifts[source], key=lifts[source].__getitem__)
                reasons.append(Reason(self._label(source), _group_by_column(leading), share))
        return reasons

    def _label(self, source: _Source) -> str:
        if source == _OWN:
            return "It has come before"
        if source == _OVERALL:
            how = "is often linked" if self._predictor.task.has_links else "scores high"
            return f"This {noun(self.mode)} {how} in general"
        if source == _PATTERN:
            others = joined([plural(mode) for mode in dict.fromkeys(self._layout.modes[n] for n in self._others)])
            return f"The {unit(self._predictor)}s of similar {others}"
        names, encoders = source[1:], self._predictor.schema.encoders
        is_likeness = all(isinstance(encoders.get(name), SimilarityEncoder) for name in names)
        return f"{'Similarities' if is_likeness else 'Facts'} in {joined([f'“{visible(name)}”' for name in names])}"

    def _rows_behind(self, cells: Array, has_links: bool) -> list[list[str]]:
        """Name the rows that most support each of one list's cells. A model that was saved without them has none."""
        predictor = self._predictor
        if predictor.data is None or not cells.size:
            return [[] for _ in cells.T]
        # The rows of the list's owner serve all its cells at once. A newcomer's first cell gets those of both ends.
        by_cell, of_cells = [], supporting_rows(predictor, cells, self._n_threads, self._others[:1] or None)
        if not has_links:
            of_cells[:1] = supporting_rows(predictor, cells[:, :1], self._n_threads)
        for supports in of_cells:
            rows = [row for row in supports[:_MOST_REASONS] if row.share >= _LEAST_ROW_SHARE]
            by_cell.append([self._row_in_words(row) for row in rows])
        return by_cell

    def _row_in_words(self, row: Support) -> str:
        predictor = self._predictor
        assert predictor.data is not None
        words = row_in_words(predictor, row.dataset, row.cell)
        if row.dataset != predictor.schema.target:
            return f"{words}, in “{visible(row.dataset)}”"
        if predictor.task.has_links:
            return words
        (value,) = predictor.data.tables[row.dataset].local.lookup(np.array(row.cell)[:, None])
        return f"{words}: {value:,.4g}"


def _group_by_column(attributes: list[Any]) -> list[str]:
    """Turn "genre: Action" and "genre: Crime" into "genre: Action, Crime"."""
    by_column = defaultdict(list)
    for attribute in attributes:
        column, _, value = visible(str(attribute)).partition(": ")
        by_column[column].append(value)
    return [f"{column}: {', '.join(values)}" if any(values) else column for column, values in by_column.items()]
