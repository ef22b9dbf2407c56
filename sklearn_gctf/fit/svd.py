"""Start factors from the singular vectors of their dataset."""

from collections.abc import Mapping, Sequence

import numpy as np

from sklearn_gctf import _tensorly
from sklearn_gctf._typing import Array, Factors
from sklearn_gctf.data.boxes.local import LocalBox
from sklearn_gctf.data.boxes.unfoldings import imputed, is_small, sparse_matrix, unfoldings
from sklearn_gctf.model import Product

LIFT = 0.1  # of a column's mean: an exact zero would never move under multiplicative updates


def svd_start(
    product: Product,
    names: Sequence[str],
    box: LocalBox,
    scales: Mapping[str, float],
    random: np.random.Generator,
    is_signed: bool = False,
) -> Factors:
    """Start the free factors of one equation that are matrices over an axis, from its observed cells."""
    matrices = {
        position: indices
        for position, indices in enumerate(product.operands)
        if names[position] in scales and len(indices) == 2 and len(product.axes_in(indices)) == 1
    }
    # Axes are numbered first, so a matrix's larger index is its latent one.
    ranks = {position: product.sizes[max(indices)] for position, indices in matrices.items()}
    form = product.classical_form()
    is_plain = not is_signed and product.ndim > 1 and len(matrices) == product.ndim
    if is_plain and form and is_small(box):
        tensor, by_axis = imputed(box), [ranks[position] for position in form.matrices]
        if form.core is None:
            of_axes = _tensorly.cp_start(tensor, by_axis[0], random)
        else:
            of_axes = _tensorly.tucker_start(tensor, by_axis, random)
        columns = dict(zip(form.matrices, of_axes, strict=True))
    elif is_plain and form and form.core is None and (matrix := sparse_matrix(box, random)) is not None:
        both = _tensorly.unfolding_start(matrix, ranks[form.matrices[0]], random)
        columns = dict(zip(form.matrices, both, strict=True))
    else:
        unfolded = unfoldings(box, [min(indices) for indices in matrices.values()], random)
        decompose = _tensorly.singular_vectors if is_signed else _tensorly.unfolding_start
        columns = {
            position: decompose(matrix, ranks[position], random)[0]
            for position, matrix in zip(matrices, unfolded, strict=False)
        }
    start: Factors = {}
    for position, indices in matrices.items():
        seen = box.summary.touched[min(indices)]
        factor = np.ones((len(seen), ranks[position]))
        factor[seen] = columns[position] * np.sqrt(seen.sum()) if is_signed else _lift(columns[position])
        in_its_order = factor if indices[0] < indices[1] else factor.T
        start.setdefault(names[position], scales[names[position]] * np.ascontiguousarray(in_its_order))
    return start


def _lift(columns: Array) -> Array:
    """Give each column the mean 1, and no zero."""
    columns = np.nan_to_num(columns)
    means = columns.mean(axis=0)
    shares = np.divide(columns, means, out=np.ones(columns.shape), where=means > 0)
    return (shares + LIFT) / (1 + LIFT)
