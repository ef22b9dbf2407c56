"""Read unlabelled containers: array-likes, masked arrays and sparse arrays."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse

from sklearn_gctf import limits
from sklearn_gctf._typing import Array, Shape
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.local import DenseBox, ListBox, SparseBox
from sklearn_gctf.errors import InputError, InputWarning, Subject

_BYTES_AN_ENTITY = 64  # the copies of its factor row, at rank 1


def comes_from(value: Any, *packages: str) -> bool:
    """Tell whether an object's class belongs to one of these packages, without importing them."""
    return any(cls.__module__.partition(".")[0] in packages for cls in type(value).__mro__)


def is_sparse(value: Any) -> bool:
    """Tell whether an object is a sparse array of SciPy or of the `sparse` package."""
    return scipy.sparse.issparse(value) or comes_from(value, "sparse")


def check_shape(subject: Subject, shape: Shape) -> None:
    """Refuse a shape past the limits."""
    if len(shape) > limits.MAX_AXES:
        raise InputError(
            f"{subject} has {len(shape)} axes.", f"The limit is {limits.MAX_AXES}: merge some.", about=subject
        )
    remedy = "If the positions are ids, pass a Table, which numbers only the ids that occur."
    if max(shape, default=0) > limits.MAX_ENTITIES:
        raise InputError(
            f"{subject} has shape {shape}, past the limit of {limits.MAX_ENTITIES:,} an axis.", remedy, about=subject
        )
    limits.check_memory(
        _BYTES_AN_ENTITY * sum(shape), f"The least fit of {subject}, of shape {shape},", in_python=remedy, about=subject
    )


def as_floats(subject: Subject, values: Array) -> Array:
    """Return numbers as C-ordered float32 or float64, without a copy if they already are."""
    if values.dtype.kind == "c":
        raise InputError(
            f"Complex data not supported: {subject} is complex.", "Pass its magnitude or real part.", about=subject
        )
    text = next((v for v in values.flat if isinstance(v, str | bytes)), None) if values.dtype.kind in "OSUT" else None
    if text is not None or values.dtype.kind not in "biufO":
        content = f"text such as {str(text)!r}" if text is not None else f"values of type {values.dtype}"
        raise InputError(
            f"{subject} holds {content}, not numbers.",
            in_python="Convert it, or pass ids through a Table.",
            about=subject,
        )
    dtype = np.float32 if values.dtype.kind == "f" and values.dtype.itemsize == 4 else np.float64
    try:
        return np.asarray(values, dtype=dtype, order="C")
    except (TypeError, ValueError) as error:
        raise type(error)(f"{subject} cannot be read as numbers: {error}. Use NaN for a missing cell.") from error


def read_dense(subject: Subject, value: Any) -> DenseBox:
    """Read an array-like or a masked array."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(
            f"{subject} is not a rectangular array ({error}).", in_python="Pad it with NaN.", about=subject
        ) from error
    if array.ndim == 0:
        raise InputError(
            f"{subject} is a single {type(value).__name__}, not an array.",
            in_python="Pass an array, a sparse array, a DataFrame or a Table.",
            about=subject,
        )
    check_shape(subject, array.shape)
    if array.dtype not in (np.float32, np.float64) or not array.flags.c_contiguous:
        limits.check_memory(
            8 * array.size,
            f"A copy of {subject} as floats",
            in_python="Pass it as sparse, or as a Dask array.",
            about=subject,
        )
    values = as_floats(subject, array)
    if np.ma.is_masked(value):
        values = np.where(np.ma.getmaskarray(value), values.dtype.type(np.nan), values)
    return DenseBox(values)


def read_stored(subject: Subject, value: Any) -> tuple[ListBox, str]:
    """Return the stored cells of a sparse array, repeats summed, and what its unlisted cells are."""
    shape = tuple(int(size) for size in value.shape)
    check_shape(subject, shape)
    coo = value.tocoo() if hasattr(value, "tocoo") else value.asformat("coo")
    fill = getattr(coo, "fill_value", 0)
    if fill != 0 and not np.isnan(fill):
        raise InputError(
            f"{subject} has the fill value {fill}.", in_python="Use 0 (observed zeros) or NaN (missing).", about=subject
        )
    for axis, row in enumerate(coo.coords):
        if len(row) and not 0 <= row.min() <= row.max() < shape[axis]:
            raise InputError(
                f"{subject} stores cells outside its shape {shape}, on axis {axis}.", "Rebuild it.", about=subject
            )
    cells = np.array(coo.coords, keys.INDEX).reshape(len(shape), -1)
    cells, values = keys.summed(shape, cells, as_floats(subject, coo.data))
    if coo.dtype == bool:
        values = np.minimum(values, 1)
    return ListBox(shape, cells, values), "zero" if fill == 0 else "missing"


def without_padding(subject: Subject, value: Any) -> Any:
    """Drop the zeros that a format of blocks or diagonals stores only to fill them."""
    is_padded = scipy.sparse.issparse(value) and value.format in ("bsr", "dia")
    if not is_padded or getattr(value, "blocksize", None) == (1, 1) or value.nnz == value.count_nonzero():
        return value
    warnings.warn(
        InputWarning(
            f"{subject} is in the {value.format.upper()} format, whose padding cannot be told from stored zeros, so "
            "all its zeros are read as missing.",
            "If some were observed, build it as COO or CSR.",
            about=subject,
        ),
        stacklevel=2,
    )
    coo = value.tocoo(copy=True)
    coo.eliminate_zeros()
    return coo


def complete(stored: ListBox, unlisted: str) -> ListBox | SparseBox:
    """Give stored cells their meaning: NaN is missing, and the rest of the box is `unlisted`."""
    missing = np.isnan(stored.values)
    if unlisted == "missing":
        return stored.keep(~missing)
    nonzeros = stored.keep(~missing & (stored.values != 0))
    return SparseBox.of(stored.shape, nonzeros.cells, nonzeros.values, stored.cells.compress(missing, 1))
