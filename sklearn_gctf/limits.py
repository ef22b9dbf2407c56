"""The largest requests that are accepted. Larger ones are refused before anything is allocated.

They are module attributes, read at each call: a user with a larger machine may raise `MAX_BYTES`.
"""

from typing import Any

from sklearn_gctf.errors import InputError

MAX_AXES = 16
"""Axes of one dataset or factor."""

MAX_FACTORS = 24
"""Factors in one product."""
MAX_TERMS = 1024
"""Products in one equation, once its brackets are multiplied out."""
MAX_NESTING = 8
"""Brackets inside one another."""

MAX_LATENT_INDICES = 16
"""Latent indices in one product."""

MAX_UNCERTAIN_FACTORS = 12
"""Fitted factors in an equation whose standard deviation is asked for."""

MAX_MODEL_LENGTH = 100_000
"""Characters in the equations."""

MAX_ENTITIES = 2**31 - 1
"""Entities on one mode, and listed cells in one dataset or partition."""

MAX_BYTES = 8 * 2**30
"""Memory for one request: a factor, a dense result, a list of cells, or a saved file once unpacked."""

MAX_CELLS_A_SWEEP = 2**32
"""Cells of a dataset whose loss has to visit every one of them."""

MAX_CELLS_RANKED = 10**12
"""Scores that one ranking computes."""

MAX_FILE_BYTES = 2**30
"""A table's file, once unpacked."""

MAX_FILE_CELLS = 2**26
"""Rows times columns of a table's file."""

MAX_FILE_COLUMNS = 2**20
"""Columns of a table's file."""


ADVICE_ON_MEMORY = "The limit is sklearn_gctf.limits.MAX_BYTES."


def check_memory(n_bytes: float, request: str, remedy: str = "", *, in_python: str = "", **fields: Any) -> None:
    """Refuse a request for more than `MAX_BYTES`. The other arguments are the fields of the error."""
    if n_bytes > MAX_BYTES:
        raise InputError(
            f"{request} would need {n_bytes / 2**30:,.1f} GiB, above the limit of {MAX_BYTES / 2**30:,.1f} GiB.",
            remedy,
            in_python=f"{in_python} {ADVICE_ON_MEMORY}".lstrip(),
            **fields,
        )
