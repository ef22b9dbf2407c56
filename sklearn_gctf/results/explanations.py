"""Split scores into parts that a user can read."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_gctf import limits
from sklearn_gctf._text import quoted, unused_name
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.sparse_factor import SparseFactor
from sklearn_gctf.data.encoding.sources import Source
from sklearn_gctf.data.read import lookup
from sklearn_gctf.engines.predict import contract_at, predict_cells
from sklearn_gctf.errors import InputError
from sklearn_gctf.model import Use
from sklearn_gctf.model.expression import Summand, index_sizes
from sklearn_gctf.model.operands import multiply
from sklearn_gctf.results.average import Average, AverageView
from sklearn_gctf.results.ranking.candidates import check_k
from sklearn_gctf.results.rows import ModeRows
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.results.view import View

_Names = Callable[[Use, str, Array], list[Any]]
"""Names some positions on one index of a known factor."""


class Part(NamedTuple):
    """What one term, or some attributes in it, add to the score of a cell."""

    term: str
    axes: tuple[str, ...]  # those that the term varies along
    datasets: tuple[str, ...]
    attributes: tuple[Any, ...]
    score: float


def top_entities(fitted: Fitted, mode: str | int | None, k: int) -> pd.DataFrame:
    """List the entities that load most on each column of a mode's rows."""
    check_k(k)
    of_mode = ModeRows(fitted, mode).checked()
    name, rows = of_mode.mode, of_mode.matrix()
    best = np.argsort(-rows.T, axis=1, kind="stable")[:, :k]
    components, entities = np.arange(len(best)).repeat(best.shape[1]), best.ravel()
    return pd.DataFrame(
        {
            unused_name("component", [name]): components,
            name: fitted.entities[name].labels.take(entities),
            unused_name("loading", [name]): rows[entities, components],
        }
    )


def explain(fitted: Fitted, view: View, link: Any) -> pd.DataFrame:
    """Split one link's score: a product by component, and a sum by term and attribute."""
    cell = _one_cell(view, link)
    if _goes_by_component(fitted, view):
        return _by_component(view, predict_cells(view.product, view.factors, cell, view.product.latent))
    return _by_term(list(_parts(fitted, view, cell, partial(_column_names, fitted))))


def explain_average(average: Average, view: AverageView, link: Any) -> pd.DataFrame:
    """Split one link's score by term and attribute, added up over the members, under the user's names."""
    return _by_term(parts_of_average(average, view, _one_cell(view, link)))


def parts_of_average(average: Average, view: AverageView, cell: Array, in_detail: bool = False) -> list[Part]:
    """List the parts of one cell's score. `in_detail`, each tag or category is an attribute of its own."""
    sources = {own.name: own for own in average.sources}
    datasets = {**{own.name: own.dataset for own in average.terms}, **{n: own.dataset for n, own in sources.items()}}
    row = np.max(view.scores.rows_at(cell))

    def names(use: Use, index: str, positions: Array) -> list[Any]:
        return _source_names(average.layout, sources[use.factor], positions, in_detail)

    totals: dict[Part, float] = defaultdict(float, {Part("intercept[]", (), (), (), 0.0): view.intercepts[row]})
    for weight, member, own in zip(view.weights[row], average.members, view.members, strict=True):
        for part in _parts(member.fitted, own, cell, names) if weight else ():
            users = (datasets[name] for name in part.datasets if name not in sources or sources[name].kind != "shared")
            totals[part._replace(datasets=tuple(dict.fromkeys(users)), score=0.0)] += weight * part.score
    return [part._replace(score=float(score)) for part, score in totals.items()]


def _source_names(layout: Fitted, source: Source, positions: Array, in_detail: bool) -> list[Any]:
    """Name some columns of a source: by attribute or by label, or None where they mix several."""
    encoder = layout.encoders[source.dataset] if source.kind == "description" else source.encoder
    modes = layout.model.modes[source.dataset]
    if encoder is None or (source.kind == "table" and (len(modes) != 2 or set(modes) <= set(layout.view().modes))):
        return [None] * len(positions)
    every = encoder.attribute_details if in_detail and source.kind == "description" else encoder.attribute_names
    if source.kind == "description":
        return [every[n] for n in positions]
    mode = modes[1 - modes.index(source.mode)]
    labels = layout.entities[mode].labels.take([every[n] for n in positions if every[n] is not None]).tolist()
    named = iter([f"{mode}: {label}" for label in labels] if in_detail else labels)
    return [None if every[n] is None else next(named) for n in positions]


def _one_cell(view: View, link: Any) -> Array:
    if isinstance(link, tuple | list | np.ndarray) and len(link) == len(view.shape):
        link = dict(zip(view.equation.axes, link, strict=True))
    if isinstance(link, Mapping | pd.Series):
        link = {axis: [label] for axis, label in link.items()}
    cell = view.locate(link) if lookup.is_labelled(link) else None
    if cell is None or cell.shape[1] != 1:
        raise InputError(f"`link` must be one cell: a label for each of {quoted(view.equation.axes)}.", option="link")
    return cell


def _parts(fitted: Fitted, view: View, cell: Array, names: _Names) -> Iterator[Part]:
    """Yield each part of a sum. Its datasets are its known factors."""
    at = dict(zip(view.equation.axes, cell[:, 0], strict=True))
    for sign, uses, factors in _terms(view):
        known = tuple(dict.fromkeys(use.factor for use in uses if use.factor in fitted.known))
        term, axes = str(Summand(uses)), tuple(axis for axis in at if any(axis in use.indices for use in uses))
        for attributes, score in _by_attribute(fitted, uses, factors, at, names):
            yield Part(term, axes, known, attributes, sign * score)


def _by_term(parts: Sequence[Part]) -> pd.DataFrame:
    def attribute(names: tuple[Any, ...]) -> Any:
        return " x ".join(map(str, names)) if len(names) > 1 else next(iter(names), None)

    rows = [(own.term, ", ".join(own.datasets) or None, attribute(own.attributes), own.score) for own in parts]
    return _with_shares(pd.DataFrame(rows, columns=["term", "dataset", "attribute", "score"], dtype=object), "score")


def component_shares(fitted: Fitted, view: View) -> pd.DataFrame:
    """Split the sum of all scores by component, and for a sum by term too."""
    if _goes_by_component(fitted, view):
        return _by_component(view, contract_at(view.product, view.factors, keep=view.product.latent))
    frames = []
    for sign, uses, factors in _terms(view):
        sizes = index_sizes(uses, (own.shape for own in factors))
        of_known = {index for use in uses if use.factor in fitted.known for index in use.indices}
        latent = {i: n for i, n in sizes.items() if i not in view.equation.axes and i not in of_known}
        _check_size(list(latent.values()))
        n_copies = math.prod(n for axis, n in zip(view.equation.axes, view.shape, strict=True) if axis not in sizes)
        parts = multiply([(use.indices, own) for use, own in zip(uses, factors, strict=True)], list(latent))
        frames.append(
            pd.DataFrame(
                {
                    "term": str(Summand(uses)),
                    "component": range(parts.size),
                    "score": parts.ravel() * float(sign * n_copies),
                }
            )
        )
    return _with_shares(pd.concat(frames), "score")


def _goes_by_component(fitted: Fitted, view: View) -> bool:
    if not view.equation.is_product or not fitted.encoders.keys().isdisjoint(view.equation.factors):
        return False
    _check_size(view.product.shape_of(view.product.latent))
    return True


def _check_size(sizes: Sequence[int]) -> None:
    limits.check_memory(
        math.prod(sizes) * 8 * (4 + len(sizes)), "A row for each component", in_python="Use `factors_`."
    )


def _by_component(view: View, parts: Array) -> pd.DataFrame:
    latent, scores = view.equation.latent, parts.ravel()
    grid = np.indices(view.product.shape_of(view.product.latent)).reshape(len(latent), len(scores))
    name = unused_name("score", latent)
    return _with_shares(pd.DataFrame({**dict(zip(latent, grid, strict=True)), name: scores}), name)


def _with_shares(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    scores = frame[column].infer_objects().to_numpy()
    frame = frame.assign(**{column: scores, unused_name("share", frame.columns): scores / (np.abs(scores).sum() or 1)})
    return frame.take(np.argsort(-scores, kind="stable")).reset_index(drop=True)


def _terms(view: View) -> Iterator[tuple[int, tuple[Use, ...], list[Any]]]:
    for (sign, positions), uses in zip(view.equation.right.expanded, view.equation.right.products, strict=True):
        yield sign, uses, [view.factors[n] for n in positions]


def _by_attribute(
    fitted: Fitted, uses: Sequence[Use], factors: Sequence[Any], at: Mapping[str, int], column_names: _Names
) -> Iterator[tuple[tuple[Any, ...], float]]:
    """Split one product at one cell by the columns of the known factors that describe its entities."""
    pairs = []
    columns: dict[str, tuple[Array, list[Any]]] = {}  # by index, the entities' non-zero columns and their names
    for use, factor in zip(uses, factors, strict=True):
        for axis, index in enumerate(use.indices):
            factor = factor.take(np.array([at[index]]), axis) if index in at else factor
        if use.factor in fitted.known and not at.keys().isdisjoint(use.indices):
            for index, row in zip(use.indices, SparseFactor.of(factor).cells, strict=True):
                if index not in at and index not in columns:
                    columns[index] = (present := np.unique(row).astype(np.intp)), column_names(use, index, present)
        pairs.append((use.indices, factor))
    if any(not len(present) for present, _ in columns.values()):
        return
    for index, (present, _) in columns.items():
        pairs = [(own, factor.take(present, own.index(index)) if index in own else factor) for own, factor in pairs]
    shape = tuple(len(present) for present, _ in columns.values())
    _check_size(shape)
    parts, names = np.broadcast_to(multiply(pairs, list(columns)), shape), []
    for axis, (_, own) in enumerate(columns.values()):
        distinct = {name: n for n, name in enumerate(dict.fromkeys(own))}
        merged = np.zeros((len(distinct), *np.moveaxis(parts, axis, 0).shape[1:]))
        np.add.at(merged, [distinct[name] for name in own], np.moveaxis(parts, axis, 0))
        parts = np.moveaxis(merged, 0, axis)
        names.append(list(distinct))
    for combination, score in zip(itertools.product(*names), parts.ravel().tolist(), strict=True):
        yield tuple(name for name in combination if name is not None), score


def _column_names(fitted: Fitted, use: Use, index: str, positions: Array) -> list[Any]:
    if use.factor in fitted.encoders:
        names = fitted.encoders[use.factor].attribute_names
        return [names[n] for n in positions]
    return fitted.entities[fitted.model.modes[use.factor][use.indices.index(index)]].labels.take(positions).tolist()
