"""Engines made of other engines."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.engines.base import Engine, Latest, Operands, Request, Sums, zero_loss
from sklearn_gctf.model.product import Indices, Product


class Total(Engine):
    """The sum of engines over disjoint cells."""

    def __init__(self, parts: Sequence[Engine]) -> None:
        self.parts = parts

    def sums(self, operands: Operands, request: Request) -> Sums:
        """Compute the requested sums."""
        return functools.reduce(Sums.plus, (part.sums(operands, request) for part in self.parts), Sums())


class Weighted(Engine):
    """An engine whose cells count several times."""

    def __init__(self, engine: Engine, weight: float) -> None:
        self.engine, self._weight = engine, weight

    def sums(self, operands: Operands, request: Request) -> Sums:
        """Compute the requested sums."""
        return self.engine.sums(operands, request).times(self._weight)


class LinksAndZeros(Engine):
    """Numerators from the non-zeros; denominators from all cells, less those that are hidden."""

    def __init__(
        self,
        nonzeros: Engine,
        cells: Engine,
        p: float,
        dtype: np.dtype,
        hidden: Engine | None = None,
        direct: Engine | None = None,
    ) -> None:
        self.nonzeros, self.cells, self.hidden = nonzeros, cells, hidden
        self._direct = direct  # gives the loss cell by cell, for when its two parts nearly cancel
        self._p, self._eps = p, float(np.finfo(dtype).eps)

    def sums(self, operands: Operands, request: Request) -> Sums:
        """Compute the requested sums."""
        position = request.position
        top = (
            self.nonzeros.sums(operands, Request(position, True, False, request.loss)) if request.numerator else Sums()
        )
        if not request.denominator:
            return top
        only_denominator = Request(position, numerator=False)
        numerator, denominator = top.numerator, self.cells.sums(operands, only_denominator).denominator
        slack = None
        if self.hidden is not None:
            noise = 64 * self._eps * denominator
            denominator = np.maximum(denominator - self.hidden.sums(operands, only_denominator).denominator, 0)
            slack = np.maximum(noise - denominator, 0)
        loss = 0.0
        if request.loss:
            of_zeros = zero_loss(denominator, operands[position], self._p)
            loss = max(top.loss + of_zeros, 0.0)
            if self._direct is not None and loss < self._eps ** (1 / 3) * of_zeros:
                loss = self._direct.sums(operands, request).loss
        if slack is not None and slack.any():
            # The difference is rounding noise there. Adding to both Deltas shortens the step, which is safe.
            numerator, denominator = numerator + slack * request.numerator, denominator + slack
        return Sums(numerator, denominator, loss)

    def gram(self, operands: Operands, position: int) -> Array | None:
        """Return the Gram matrix of the box, unless hidden cells make its rows differ."""
        return self.cells.gram(operands, position) if self.hidden is None else None


class Rows:
    """The part of an operand that some entities of each axis select."""

    def __init__(self, product: Product, indices: Indices, rows: Sequence[Array | None]) -> None:
        self._selections = [
            (n, kept) for n, i in enumerate(indices) if i < product.ndim and (kept := rows[i]) is not None
        ]
        self._shape = product.shape_of(indices)
        self.is_whole = not self._selections

    def take(self, operand: Array) -> Array:
        """Select the part."""
        for axis, rows in self._selections:
            operand = operand.take(rows, axis=axis)
        return operand

    def put(self, delta: Array | float) -> Array | float:
        """Spread the Delta of the part over the whole operand; its other rows get zero."""
        if not isinstance(delta, np.ndarray):
            return delta
        for axis, rows in self._selections:
            delta = put_rows(delta, axis, rows, self._shape[axis])
        return delta


def put_rows(part: Array, axis: int, rows: Array, size: int) -> Array:
    """Place an array at some rows of a longer one, which is zero elsewhere."""
    whole = np.zeros((*part.shape[:axis], size, *part.shape[axis + 1 :]), part.dtype)
    whole[(slice(None),) * axis + (rows,)] = part
    return whole


def take_rows(product: Product, operands: Operands, rows: Sequence[Array | None]) -> tuple[Product, list[Array]]:
    """Return the product and its operands on some entities of each axis; None keeps all."""
    shape = tuple(product.sizes[axis] if kept is None else len(kept) for axis, kept in enumerate(rows))
    parts = [Rows(product, own, rows).take(operand) for own, operand in zip(product.operands, operands, strict=True)]
    return product.resized(shape), parts


class Embedded(Engine):
    """An engine on a smaller box: the slices outside it are missing."""

    def __init__(self, engine: Engine, product: Product, rows: Sequence[Array | None]) -> None:
        self.engine = engine
        self._rows = [Rows(product, indices, rows) for indices in product.operands]
        self._taken = [(Latest(), Latest()) for _ in self._rows]

    def _parts(self, operands: Operands, slot: int = 0) -> list[Array]:
        return [self._taken[n][slot](self._rows[n].take, operand) for n, operand in enumerate(operands)]

    def sums(self, operands: Operands, request: Request) -> Sums:
        """Compute the requested sums."""
        sums, rows = self.engine.sums(self._parts(operands, request.slot), request), self._rows[request.position]
        return Sums(rows.put(sums.numerator), rows.put(sums.denominator), sums.loss)

    def gram(self, operands: Operands, position: int) -> Array | None:
        """Return the Gram matrix of the smaller box, if it has all the rows of the operand."""
        return self.engine.gram(self._parts(operands), position) if self._rows[position].is_whole else None


@functools.cache
def _power_of_two(exponent: int) -> float:
    """Return one object for each exponent, which `Latest` can recognise."""
    return 2.0**exponent


class Rescaled(Engine):
    """An engine in float32 or on extreme values, whose data and operands are brought near 1 so that nothing overflows.

    Scales are powers of two, which change no digit. The engine's data is the real data over `2 ** exponent`.
    """

    def __init__(self, engine: Engine, n_operands: int, exponent: int, p: float, dtype: np.dtype) -> None:
        self.engine, self._exponent, self._p = engine, exponent, p
        self._negligible = 1e-14 if dtype == np.float32 else 1e-100  # smaller entries give denormals, which are slow
        self._magnitudes = [(Latest(), Latest()) for _ in range(n_operands)]
        self._scaled = [(Latest(), Latest()) for _ in range(n_operands)]

    def _scale(self, operand: Array, scale: float) -> Array:
        scaled = operand * scale
        scaled *= scaled >= self._negligible * scaled.max()
        return scaled

    def _operands(self, operands: Operands, slot: int = 0) -> tuple[list[Array], list[int]]:
        exponents = [math.frexp(self._magnitudes[n][slot](np.max, operand))[1] for n, operand in enumerate(operands)]
        exponents[0] += self._exponent - sum(exponents)
        scaled = [self._scaled[n][slot](self._scale, operands[n], _power_of_two(-e)) for n, e in enumerate(exponents)]
        return scaled, exponents

    def sums(self, operands: Operands, request: Request) -> Sums:
        """Compute the requested sums, in float64 and the data's own unit."""
        scaled, exponents = self._operands(operands, request.slot)
        sums, of_loss = self.engine.sums(scaled, request), 2.0 ** (self._exponent * (2 - self._p))
        of_delta = of_loss * 2.0 ** -exponents[request.position]
        numerator, denominator = (np.multiply(delta, of_delta, dtype=np.float64) for delta in sums[:2])
        return Sums(numerator, denominator, sums.loss * of_loss)

    def gram(self, operands: Operands, position: int) -> Array | None:
        """Return the Gram matrix in the data's own unit."""
        scaled, exponents = self._operands(operands)
        gram = self.engine.gram(scaled, position)
        return None if gram is None else gram * 4.0 ** (self._exponent - exponents[position])
