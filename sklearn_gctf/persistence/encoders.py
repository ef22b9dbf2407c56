"""The encodings of `Attributes` and a `Similarity` as plain values, and back."""

from typing import Any

from sklearn_gctf.data.encoding import AttributeEncoder, Encoder, SimilarityEncoder
from sklearn_gctf.data.encoding.columns import KINDS, Column
from sklearn_gctf.data.encoding.kernel_basis import KernelBasis

# The keys are the file format.
_ATTRIBUTES = "names", "units", "rarities", "order", "scale", "landmarks"
_COLUMN = "name", "kind", "knots", "gap_share", "vocabulary", "weights", "as_typed", "splits_any_script"
_SIMILARITY = "labels", "landmarks", "unit"
_BASIS = "by_similarity", "by_neighbour", "graph_kernel", "power", "doubt"


def fields(value: Any, keys: tuple[str, ...]) -> dict[str, Any]:
    """Return some attributes, by name."""
    return {key: getattr(value, key) for key in keys}


def to_record(encoder: Encoder) -> dict[str, Any]:
    """Take an encoder apart."""
    record = {"basis": encoder.basis and fields(encoder.basis, _BASIS)}
    if isinstance(encoder, SimilarityEncoder):
        return {"kind": "similarity", **record, **fields(encoder, _SIMILARITY)}
    columns = [fields(column, _COLUMN) for column in encoder.columns]
    return {"kind": "attributes", "columns": columns, **record, **fields(encoder, _ATTRIBUTES)}


def from_record(record: dict[str, Any]) -> Encoder:
    """Put an encoder together."""
    basis = record["basis"] and KernelBasis(**record["basis"])
    if record["kind"] == "similarity":
        return SimilarityEncoder(basis=basis, **{key: record[key] for key in _SIMILARITY})
    columns = tuple(Column(**column) for column in record["columns"])
    if any(column.kind not in KINDS for column in columns):
        raise ValueError("a column of attributes is of no known kind")
    return AttributeEncoder(columns=columns, basis=basis, **{key: record[key] for key in _ATTRIBUTES})
