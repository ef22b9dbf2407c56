"""Read an equation as a sum of CP terms, whose rows can be computed for a few entities at a time."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from sklearn_gctf.model.expression import Part, Sum, Use
from sklearn_gctf.model.structure import Equation


class Addend(NamedTuple):
    """A fitted factor's own rows, or those that it builds from a known factor."""

    factor: str
    known: str | None = None


class Rows(NamedTuple):
    """What a term has on one axis: a row for each entity. Without an axis, it is one row of weights."""

    axis: int | None
    addends: tuple[Addend, ...]
    latent: str | None  # the index along a row; None for a bias, which is one number


class CPTerm(NamedTuple):
    """Rows that are multiplied entry by entry, and then summed."""

    sign: int
    rows: tuple[Rows, ...]


def cp_terms(equation: Equation, known: Collection[str]) -> list[CPTerm] | None:
    """Return the terms that vary from cell to cell, or None if the equation has one of another form."""
    terms = []
    for summand in equation.right.summands:
        if all(isinstance(part, Use) and not part.indices for part in summand.parts):
            continue  # an intercept
        groups = list(_grouped(summand.parts, known))
        rows = [of_group for group in groups if (of_group := _rows_of(group, equation.axes, known)) is not None]
        has_one_latent = len({of_group.latent for of_group in rows}) == 1
        has_distinct_axes = len({of_group.axis for of_group in rows}) == len(groups)
        if not (has_one_latent and has_distinct_axes):
            return None
        terms.append(CPTerm(summand.sign, tuple(rows)))
    return terms


def _grouped(parts: Sequence[Part], known: Collection[str]) -> Iterator[Sum]:
    """Put each part in a bracket of its own, but a known factor in one with the weights that follow it."""
    waiting = list(parts)
    while waiting:
        part = waiting.pop(0)
        if isinstance(part, Sum):
            yield part
        elif part.factor in known and waiting:
            yield Sum.of([part, waiting.pop(0)])
        else:
            yield Sum.of([part])


def _rows_of(bracket: Sum, axes: Sequence[str], known: Collection[str]) -> Rows | None:
    """Recognise `A[i, r] + F[i, g] * W[g, r]`, with any number of either, and with or without `i` or `r`."""
    addends, outer_indices = [], set()
    for sign, (*described, fitted) in bracket.signed_products():
        if sign < 0 or fitted.factor in known or len(described) > 1:
            return None
        if not described:
            addends.append(Addend(fitted.factor))
            outer_indices.add(fitted.indices)
            continue
        (description,) = described
        has_columns = len(description.indices) == 2 and description.indices[1] not in axes
        if description.factor not in known or not has_columns or description.indices[1:] != fitted.indices[:1]:
            return None
        addends.append(Addend(fitted.factor, description.factor))
        outer_indices.add((description.indices[0], *fitted.indices[1:]))
    indices, *others = outer_indices
    axis = axes.index(indices[0]) if indices and indices[0] in axes else None
    latent = indices if axis is None else indices[1:]
    if others or not indices or len(latent) > 1 or not set(latent).isdisjoint(axes):
        return None
    return Rows(axis, tuple(addends), latent[0] if latent else None)
