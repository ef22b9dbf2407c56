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
        own: list[Part] = [part for part in summand.parts if axes.intersection(indices_in([part])) == {index}]
        for _ in summand.parts:  # take in the weights of known columns
            columns = set(indices_in(use for use in uses_in(own) if use.factor in known))
            own += [
                p
                for p in summand.parts
                if p not in own and axes.isdisjoint(found := indices_in([p])) and columns.intersection(found)
            ]
        rest = [part for part in summand.parts if part not in own]
        if all(use.factor in known for use in uses_in(own)):
            summands.append(summand)
        elif rest:
            latent = tuple(i for i in indices_in(own) if i in indices_in(rest) and i not in axes)
            summands.append(Summand((stand_in(Sum.of(own), latent), *rest), summand.sign))
        else:
            biases.append(summand)
    if biases:
        summands.append(Summand((stand_in(Sum(tuple(biases)), ()),)))
    return RowParts(
        {use: content for (content, _), use in names.items()}, replace(equation, right=Sum(tuple(summands)))
    )
