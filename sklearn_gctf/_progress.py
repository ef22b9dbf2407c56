"""Progress bars."""

import contextlib
import functools
from typing import Any

from sklearn_gctf._forks import ForkSafeLock, delaying_forks


def progress_bar(is_shown: bool, **options: Any) -> Any:
    """Return a context that gives a tqdm bar, or None if none is shown."""
    if not is_shown:
        return contextlib.nullcontext()
    return _bar_type()(**options)


@functools.cache
def _bar_type() -> Any:
    with delaying_forks():
        from tqdm.auto import tqdm  # only now: in a notebook without widgets, even importing it warns

    class Bar(tqdm):
        """A subclass, so that the lock of the user's own bars stays as it is."""

    Bar.set_lock(ForkSafeLock())
    return Bar
