"""Make a fork wait while another thread is in a step that a child could never finish.

Only the forking thread lives on in a child. A lock that any other thread held then is held for ever: one of ours, that
of a module in the middle of its import, LLVM's, or the loader's. So such steps run inside `delaying_forks`.
"""

import contextlib
import os
import threading
from collections.abc import Iterator

_changed = threading.Condition()
_delaying: list[int] = []  # a thread's id, once for each block that it is inside


def _enter() -> None:
    with _changed:
        _delaying.append(threading.get_ident())


def _leave() -> None:
    with _changed:
        _delaying.remove(threading.get_ident())
        _changed.notify_all()


def _wait_until_safe() -> None:
    """Wait for the other threads to leave their blocks, and keep them out until the fork is done."""
    _changed.acquire()
    _changed.wait_for(lambda: set(_delaying) <= {threading.get_ident()})


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_wait_until_safe, after_in_parent=_changed.release, after_in_child=_changed.release)


@contextlib.contextmanager
def delaying_forks() -> Iterator[None]:
    """Hold up a fork by any other thread. Many threads may be inside at once, so it cannot deadlock an import."""
    _enter()
    try:
        yield
    finally:
        _leave()


class ForkSafeLock:
    """A re-entrant lock that no child inherits from another thread."""

    def __init__(self) -> None:
        self._lock = threading.RLock()

    def acquire(self) -> None:
        """Wait for the lock, and take it."""
        _enter()
        try:
            self._lock.acquire()
        except BaseException:  # such as Ctrl-C, while it waits
            _leave()
            raise

    def release(self) -> None:
        """Let go of it."""
        self._lock.release()
        _leave()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_: object) -> None:
        self.release()
