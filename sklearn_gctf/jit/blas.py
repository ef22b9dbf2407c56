"""Keep BLAS on one thread: its own threads would fight ours, and change the rounding.

Some libraries have a limit for each thread, so every caller sets its own. Others have one for the process, which
only the thread that set it may lift. Callers come and go in any order, so a thread of ours holds that one.
"""

import contextlib
import functools
import os
import queue
import threading
from collections.abc import Iterator
from typing import Any

import threadpoolctl

from sklearn_gctf._forks import delaying_forks


@functools.cache
def _libraries() -> threadpoolctl.ThreadpoolController:
    with delaying_forks():  # the search for libraries holds the loader's lock
        return threadpoolctl.ThreadpoolController().select(user_api="blas")


def _one_thread() -> Any:
    return _libraries().limit(limits=1)


class _Holder(threading.Thread):
    """Sets the limit and lifts it, as it is told. It stays, since starting a thread would be much of a request."""

    def __init__(self) -> None:
        super().__init__(name="sklearn_gctf BLAS limit", daemon=True)
        self._orders: queue.SimpleQueue[tuple[bool, threading.Lock]] = queue.SimpleQueue()

    def hold(self, is_held: bool) -> None:
        """Give an order, and wait until it is carried out."""
        done = threading.Lock()
        done.acquire()
        self._orders.put((is_held, done))
        done.acquire()

    def run(self) -> None:
        limit = contextlib.ExitStack()
        while True:
            is_held, done = self._orders.get()
            # A caller sets its own limit next, and so meets any error itself. Here it would leave the caller waiting.
            with contextlib.suppress(Exception):
                limit.close()
                if is_held:
                    limit.enter_context(_one_thread())
            done.release()


class _Callers:
    """The calls that need the limit now. A forked child starts afresh."""

    def __init__(self) -> None:
        self._lock, self._holder = threading.Lock(), _Holder()
        self._calls: set[object] = set()
        self.inside = threading.local()

    def add(self, call: object) -> None:
        with self._lock:
            if not self._holder.is_alive():
                self._holder = _Holder()
                self._holder.start()
            self._calls.add(call)
            if len(self._calls) == 1:
                self._holder.hold(True)

    def discard(self, call: object) -> None:
        with self._lock:
            self._calls.discard(call)
            if not self._calls and self._holder.is_alive():
                self._holder.hold(False)


_callers = _Callers()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _Callers.__init__(_callers))


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS for the calling thread. Once the last caller has left, every limit is as it was."""
    # A nested call finds the limit already set.
    if getattr(_callers.inside, "is_limited", False):
        yield
        return
    call = object()
    try:
        _callers.add(call)
        with _one_thread():
            _callers.inside.is_limited = True
            yield
    finally:
        _callers.inside.is_limited = False
        _callers.discard(call)
