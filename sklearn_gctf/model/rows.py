"""What an equation holds for each entity of an axis, however that is built."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from sklearn_gctf._text import unused_name
from sklearn_gctf.model.expression import Part, Sum, Summand, Use, indices_in, uses_in, without_wide_brackets
from sklearn_gctf.model.structure import Equation


class RowParts(NamedTuple):
    """The parts of an entity's row, each under a use that stands for it, and the equation in terms of those uses."""

    parts: dict[Use, Sum]
    equation: Equation


def row_parts(equation: Equation, axis: int, known: Collection[str]) -> RowParts:
    """Find the fitted parts of one axis, such as `A[i, r] + F[i, g] * W[g, r]`. Its biases come last, added up."""
    index, axes = equation.axes[axis], set(equation.axes)
    names: dict[tuple[Sum, tuple[str, ...]], Use] = {}
    biases, summands = [], []

    def stand_in(content: Sum, latent: tuple[str, ...]) -> Use:
        new = Use(unused_name(f"part {len(names)}", equation.factors), (index, *latent))
        return names.setdefault((content, latent), new)

    for summand in without_wide_brackets(equation.right.summands, axes):
        of_axis = _parts_of_axis(summand, index, axes, known)
        rest = [part for part in summand.parts if part not in of_axis]
        if all(use.factor in known for use in uses_in(of_axis)):
            summands.append(summand)
        elif rest:
            latent = tuple(i for i in indices_in(of_axis) if i in indices_in(rest) and i not in axes)
            summands.append(Summand((stand_in(Sum.of(of_axis), latent), *rest), summand.sign))
        else:
            biases.append(summand)
    if biases:
        summands.append(Summand((stand_in(Sum(tuple(biases)), ()),)))
    return RowParts(
        {use: content for (content, _), use in names.items()}, replace(equation, right=Sum(tuple(summands)))
    )


def _parts_of_axis(summand: Summand, index: str, axes: set[str], known: Collection[str]) -> list[Part]:
    """Return the parts of a term that have one axis and no other, with the weights of their known columns."""
    of_axis = [part for part in summand.parts if axes.intersection(indices_in([part])) == {index}]
    without_axis = [part for part in summand.parts if axes.isdisjoint(indices_in([part]))]
    for _ in summand.parts:  # known factors may form a chain, of which each round takes in one more link
        columns = set(indices_in(use for use in uses_in(of_axis) if use.factor in known))
        of_axis += [part for part in without_axis if part not in of_axis and columns.intersection(indices_in([part]))]
    return of_axis
