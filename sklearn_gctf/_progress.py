"""Progress bars."""

import contextlib
from typing import Any


def progress_bar(is_shown: bool, **options: Any) -> Any:
    """Return a context that gives a tqdm bar, or None if none is shown."""
    if not is_shown:
        return contextlib.nullcontext()
    from tqdm.auto import tqdm  # only now: in a notebook without widgets, even importing it warns

    return tqdm(**options)
