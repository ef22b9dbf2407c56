"""Engines made of other engines."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.engines.base import CURVATURE, Derivatives, Engine, Latest, Operands, Request, Sums, zero_loss
from sklearn_gctf.engines.product_sum import ProductSum
from sklearn_gctf.jit.buffers import copy_rows
from sklearn_gctf.losses import Beta, Loss
from sklearn_gctf.model.product import Indices


class Total(Engine):
    """The sum of engines over disjoint cells."""

    def __init__(self, parts: Sequence[Engine]) -> None:
        self.parts = parts

    def sums(self, operands: Operands, request: Request) -> Sums:
        """Compute the requested sums."""
        return functools.reduce(Sums.plus, (part.sums(operands, request) for part in self.parts), Sums())

    def derivatives(self, operands: Operands, positions: Indices, order: int) -> Derivatives:
        """Compute the gradients or the curvatures."""
        of_parts = [part.derivatives(operands, positions, order) for part in self.parts]
        return functools.reduce(Derivatives.plus, of_parts) if of_parts else Derivatives([0.0] * len(positions))


class Weighted(Engine):
    """An engine whose cells count several times."""

    def __init__(self, engine: Engine, weight: float) -> None:
        self.engine, self._weight = engine, weight

    def sums(self, operands: Operands, request: Request) -> Sums:
        """Compute the requested sums."""
        return self.engine.sums(operands, request).times(self._weight)

    def derivatives(self, operands: Operands, positions: Indices, order: int) -> Derivatives:
        """Compute the gradients or the curvatures."""
        return self.engine.derivatives(operands, positions, order).times(self._weight)


class WithoutOffsets(Engine):
    """The engine of a sum's first product, on cells where the others are zero."""

    def __init__(self, engine: Engine, n_operands: int) -> None:
        self.engine, self._n_operands = engine, n_operands

    def sums(self, operands: Operands, request: Request) -> Sums:
        """Compute the requested sums."""
        of_first = operands[: self._n_operands]
        if request.position < self._n_operands:
            return self.engine.sums(of_first, request)
        # An offset's operand has no Delta here, but these cells still have a loss.
        if not request.loss:
            return Sums()
        return Sums(loss=self.engine.sums(of_first, request._replace(position=0)).loss)

    def derivatives(self, operands: Operands, positions: Indices, order: int) -> Derivatives:
        """Compute the gradients or the curvatures."""
        in_first = tuple(n for n in positions if n < self._n_operands) or (0,)  # the loss comes with a gradient
        arrays, loss = self.engine.derivatives(operands[: self._n_operands], in_first, order)
        by_position = dict(zip(in_first, arrays, strict=True))
        return Derivatives([by_position.get(n, 0.0) for n in positions], loss)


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
        of_links = Sums()
        if request.numerator:
            of_links = self.nonzeros.sums(operands, Request(position, denominator=False, loss=request.loss))
        if not request.denominator:
            return of_links
        only_denominator = Request(position, numerator=False)
        numerator, denominator = of_links.numerator, self.cells.sums(operands, only_denominator).denominator
        slack = None
        if self.hidden is not None:
            # The subtraction leaves a rounding error of about this size. `slack` is how far the result is below it.
            noise = 64 * self._eps * denominator
            denominator = np.maximum(denominator - self.hidden.sums(operands, only_denominator).denominator, 0)
            slack = np.maximum(noise - denominator, 0)
        loss = 0.0
        if request.loss:
            of_zeros = zero_loss(denominator, operands[position], self._p)
            loss = max(of_links.loss + of_zeros, 0.0)
            if self._direct is not None and loss < self._eps ** (1 / 3) * of_zeros:
                loss = self._direct.sums(operands, request).loss
        if slack is not None and slack.any():
            # The difference is rounding noise there. Adding to both Deltas shortens the step, which is safe.
            numerator, denominator = numerator + slack * request.numerator, denominator + slack
        return Sums(numerator, denominator, loss)

    def derivatives(self, operands: Operands, positions: Indices, order: int) -> Derivatives:
        """Compute the gradients or the curvatures."""
        assert self.hidden is None and self._p == 0  # only then does `sums` hold for operands of any sign
        if order == CURVATURE:
            return self.cells.derivatives(operands, positions, order)
        by_operand = [self.sums(operands, Request(n, loss=n == positions[0])) for n in positions]
        return Derivatives([sums.denominator - sums.numerator for sums in by_operand], by_operand[0].loss)

    def gram(self, operands: Operands, position: int) -> Array | None:
        """Return the Gram matrix of the box, unless hidden cells make its rows differ."""
        return self.cells.gram(operands, position) if self.hidden is None else None


class Embedded(Engine):
    """An engine on a smaller box: the slices outside it are missing."""

    def __init__(self, engine: Engine, whole: ProductSum, rows: Sequence[Array | None]) -> None:
        self.engine = engine
        self._rows = whole.selections(rows)
        self._taken = [(Latest(), Latest()) for _ in self._rows]

    def _parts(self, operands: Operands, slot: int = 0) -> list[Array]:
        return [self._taken[n][slot](self._rows[n].take, operand) for n, operand in enumerate(operands)]

    def sums(self, operands: Operands, request: Request) -> Sums:
        """Compute the requested sums."""
        sums, rows = self.engine.sums(self._parts(operands, request.slot), request), self._rows[request.position]
        return Sums(rows.put(sums.numerator), rows.put(sums.denominator), sums.loss)

    def derivatives(self, operands: Operands, positions: Indices, order: int) -> Derivatives:
        """Compute the gradients or the curvatures."""
        arrays, loss = self.engine.derivatives(self._parts(operands), positions, order)
        return Derivatives([self._rows[n].put(array) for n, array in zip(positions, arrays, strict=True)], loss)

    def gram(self, operands: Operands, position: int) -> Array | None:
        """Return the Gram matrix of the smaller box, if it has all the rows of the operand."""
        return self.engine.gram(self._parts(operands), position) if self._rows[position].is_whole else None


@functools.cache
def _power_of_two(exponent: int) -> float:
    """Return one object for each exponent, which `Latest` can recognise."""
    return 2.0**exponent


def _magnitude(operand: Array) -> float:
    return max(operand.max(), -operand.min())


class Rescaled(Engine):
    """An engine in float32 or on extreme values, whose data and operands are brought near 1 so that nothing overflows.

    Scales are powers of two, which change no digit. The engine's data is the real data over `2 ** exponent`.
    """

    def __init__(self, engine: Engine, n_operands: int, exponent: int, loss: Loss, dtype: np.dtype) -> None:
        self.engine, self._exponent, self._p = engine, exponent, loss.p
        self._dtype = np.dtype(np.float64) if isinstance(loss, Beta) else dtype  # closed forms cancel, so need digits
        self._negligible = 1e-14 if dtype == np.float32 else 1e-100  # smaller entries give denormals, which are slow
        self._magnitudes = [(Latest(), Latest()) for _ in range(n_operands)]
        self._scaled = [(Latest(), Latest()) for _ in range(n_operands)]

    def _scale(self, operand: Array, scale: float, magnitude: float) -> Array:
        scaled = np.empty(operand.shape, self._dtype)
        copy_rows(scaled.reshape(1, -1), operand.reshape(1, -1), scale, self._negligible * magnitude * scale)
        return scaled

    def _operands(self, operands: Operands, slot: int = 0) -> tuple[list[Array], list[int]]:
        """Return the scaled operands, and the exponent that each was divided by."""
        magnitudes = [self._magnitudes[n][slot](_magnitude, operand) for n, operand in enumerate(operands)]
        exponents = [math.frexp(magnitude)[1] for magnitude in magnitudes]
        # The first operand makes up the difference, so that Xhat is scaled exactly as the data is.
        exponents[0] += self._exponent - sum(exponents)
        scaled = [
            self._scaled[n][slot](self._scale, operands[n], _power_of_two(-exponent), magnitudes[n])
            for n, exponent in enumerate(exponents)
        ]
        return scaled, exponents

    def sums(self, operands: Operands, request: Request) -> Sums:
        """Compute the requested sums, in float64 and the data's own unit."""
        scaled, exponents = self._operands(operands, request.slot)
        sums = self.engine.sums(scaled, request)
        # The loss has degree 2 - p in the data's unit, and a Delta is its derivative in one operand.
        of_loss = 2.0 ** (self._exponent * (2 - self._p))
        of_delta = of_loss * 2.0 ** -exponents[request.position]
        numerator = np.multiply(sums.numerator, of_delta, dtype=np.float64)
        denominator = np.multiply(sums.denominator, of_delta, dtype=np.float64)
        return Sums(numerator, denominator, sums.loss * of_loss)

    def derivatives(self, operands: Operands, positions: Indices, order: int) -> Derivatives:
        """Compute the gradients or the curvatures."""
        scaled, exponents = self._operands(operands)
        arrays, loss = self.engine.derivatives(scaled, positions, order)
        loss_exponent = self._exponent * (2 - self._p)
        in_unit = [
            np.multiply(array, 2.0 ** (loss_exponent - order * exponents[n]), dtype=np.float64)
            for n, array in zip(positions, arrays, strict=True)
        ]
        return Derivatives(in_unit, loss * 2.0**loss_exponent)

    def gram(self, operands: Operands, position: int) -> Array | None:
        """Return the Gram matrix in the data's own unit."""
        scaled, exponents = self._operands(operands)
        gram = self.engine.gram(scaled, position)
        return None if gram is None else gram * 4.0 ** (self._exponent - exponents[position])
