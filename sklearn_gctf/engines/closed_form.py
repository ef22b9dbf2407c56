"""Denominators over a whole box at p = 0 and p = 1, without visiting its cells."""

import math

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.engines.base import (
    CURVATURE,
    Derivatives,
    Engine,
    Latest,
    Operands,
    Request,
    Sums,
    squared,
    zero_loss,
)
from sklearn_gctf.model.contraction import Contraction, contraction, without
from sklearn_gctf.model.product import Indices, Product

_LARGEST_GRAM = 1024


class FactorSums(Engine):
    """p = 1: Delta(1), a contraction of the other factors' sums."""

    def __init__(self, product: Product) -> None:
        self._plans = [
            contraction(without(product.operands, n), indices, product.sizes)
            for n, indices in enumerate(product.operands)
        ]

    def sums(self, operands: Operands, request: Request) -> Sums:
        """Compute the denominator."""
        return Sums(denominator=self._plans[request.position](*without(operands, request.position)))


class GramMatrices(Engine):
    """p = 0: Delta(Xhat), a contraction of the other factors' Gram matrices."""

    def __init__(self, product: Product) -> None:
        self._product = product
        # An operand whose axes no other has enters as its own Gram matrix, kept until it changes.
        self._grams: dict[int, tuple[Latest, Contraction]] = {}
        self._inputs: list[tuple[Indices, ...]] = []
        for n, indices in enumerate(product.operands):
            axes, latent = product.axes_in(indices), product.latent_in(indices)
            self._inputs.append((indices, product.twin(indices)))
            # With several latent indices and few rows, the Gram matrix would dwarf the operand.
            is_small = len(latent) < 2 or math.prod(product.shape_of(latent)) <= math.prod(product.shape_of(axes))
            if axes and is_small and self._owns_axes(n):
                output = latent + product.twin(latent)
                plan = contraction(self._inputs[n], output, product.twin_sizes)
                self._grams[n] = Latest(), plan
                self._inputs[n] = (output,)
        self._indices_of_others = [sum(without(self._inputs, n), ()) for n in range(len(self._inputs))]

    def _owns_axes(self, position: int) -> bool:
        """Tell whether no other operand has an axis of this one."""
        product = self._product
        return set(product.axes_in(product.operands[position])).isdisjoint(sum(without(product.operands, position), ()))

    def _others(self, operands: Operands, position: int) -> list[Array]:
        """Return each other operand's Gram matrix or, if it has none of its own, the operand twice."""
        arrays: list[Array] = []
        for n, operand in enumerate(operands):
            if n == position:
                continue
            if n in self._grams:
                latest, plan = self._grams[n]
                arrays.append(latest(plan, operand, operand))
            else:
                arrays += [operand, operand]
        return arrays

    def sums(self, operands: Operands, request: Request) -> Sums:
        """Compute the denominator."""
        product, position = self._product, request.position
        indices = product.operands[position]
        # Xhat brings a second copy of each operand, whose latent indices are the twins of the first's.
        plan = contraction((product.twin(indices), *self._indices_of_others[position]), indices, product.twin_sizes)
        return Sums(denominator=plan(operands[position], *self._others(operands, position)))

    def derivatives(self, operands: Operands, positions: Indices, order: int) -> Derivatives:
        """Compute the gradients or the curvatures."""
        if order == CURVATURE:
            # The curvature is the Delta of a box of ones under the squared operands.
            counts, squares = FactorSums(self._product), squared(operands)
            return Derivatives([counts.sums(squares, Request(n)).denominator for n in positions])
        arrays = [self.sums(operands, Request(n)).denominator for n in positions]
        return Derivatives(arrays, zero_loss(arrays[0], operands[positions[0]], 0))

    def gram(self, operands: Operands, position: int) -> Array | None:
        """Return H such that the denominator is `rows @ H`, if every row of the operand has the same one."""
        product = self._product
        indices = product.operands[position]
        axes, latent = product.axes_in(indices), product.latent_in(indices)
        width = math.prod(product.shape_of(latent))
        if not self._owns_axes(position) or indices != axes + latent or width > _LARGEST_GRAM:
            return None
        plan = contraction(self._indices_of_others[position], product.twin(latent) + latent, product.twin_sizes)
        gram = np.broadcast_to(plan(*self._others(operands, position)), product.shape_of(latent + latent))
        return np.ascontiguousarray(gram).reshape(width, width)


CLOSED_FORMS = {"grams": GramMatrices, "sums": FactorSums}
