"""The variance of Xhat, when every entry of the operands is an independent gamma variable."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sklearn_gctf import limits
from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.sparse_factor import mapped
from sklearn_gctf.errors import InputError
from sklearn_gctf.model.product import Indices, Product


def variance_terms(
    product: Product, means: Sequence[Any], shapes: Sequence[Array | None]
) -> Iterator[tuple[Product, list[Array]]]:
    """Yield products that add up to the variance. None of them is negative, so nothing cancels.

    `Xhat ** 2` pairs two copies of each operand. Their expectation is the product of their means, plus the
    variance where both are the same entry. Each set of operands that contribute a variance gives one term.
    """
    means = [mean.astype(np.float64, copy=False) for mean in means]
    variances = {n: means[n] ** 2 / shape for n, shape in enumerate(shapes) if shape is not None}
    if len(variances) > limits.MAX_UNCERTAIN_FACTORS:
        raise InputError(
            f"`return_std` takes an equation of at most {limits.MAX_UNCERTAIN_FACTORS} fitted factors, since its cost "
            f"doubles with each, but this one has {len(variances)}.",
            option="return_std",
        )
    for size in range(1, len(variances) + 1):
        for varying in itertools.combinations(variances, size):
            # The two copies of a varying operand are one entry, so its indices are the same in both.
            tied = set(product.axes).union(*(product.operands[n] for n in varying))
            pairs: list[tuple[Indices, Array]] = []
            for n, indices in enumerate(product.operands):
                twin = tuple(i if i in tied else other for i, other in zip(indices, product.twin(indices), strict=True))
                if n in varying or twin == indices:
                    pairs.append((indices, variances[n] if n in varying else mapped(means[n], np.square)))
                else:
                    pairs += [(indices, means[n]), (twin, means[n])]
            yield (
                Product(product.ndim, tuple(indices for indices, _ in pairs), product.twin_sizes),
                [array for _, array in pairs],
            )


def average_shapes(means: Array, shapes: Array, axis: int) -> Array:
    """Return the gamma shapes of the average entity, whose variance is that of an entity picked at random."""
    relative = means / np.maximum(means.mean(axis, np.float64, keepdims=True), np.finfo(np.float64).tiny)
    spread = ((relative - 1) ** 2 + relative**2 / shapes).mean(axis, keepdims=True)
    return 1 / spread
