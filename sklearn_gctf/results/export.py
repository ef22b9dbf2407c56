"""Hand a fitted equation to TensorLy."""

from typing import Any

from sklearn_gctf._tensorly import factorised_tensor
from sklearn_gctf.errors import InputError
from sklearn_gctf.results.view import EquationView


def as_tensorly(view: EquationView) -> Any:
    """Return a `CPTensor` or `TuckerTensor` whose axes are in the dataset's order."""
    (product, *offsets), operands = view.whole.products, view.whole.operands
    form = product.classical_form()
    if form is None or offsets or product.ndim < 2:
        raise InputError(
            f"TensorLy has CP and Tucker tensors of two or more axes, and this is neither:\n    {view.equation}\nUse "
            "`factors_` or `predict_links`."
        )
    # TensorLy wants entities first. Axes are numbered before latent indices, so each matrix's larger one is latent.
    indices = [product.operands[n] for n in form.matrices]
    matrices = [
        operands[n] if of_matrix[0] < of_matrix[1] else operands[n].T
        for n, of_matrix in zip(form.matrices, indices, strict=True)
    ]
    if form.core is None:
        return factorised_tensor(None, matrices)
    order = [product.operands[form.core].index(max(of_matrix)) for of_matrix in indices]
    return factorised_tensor(operands[form.core].transpose(order), matrices)
