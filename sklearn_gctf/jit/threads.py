"""A thread pool for kernels. Work is cut into fixed chunks, so results do not depend on the thread count."""

import functools
import itertools
import os
import queue
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from typing import Any, TypeVar

import joblib

from sklearn_gctf._forks import delaying_forks
from sklearn_gctf.jit.blas import serial_blas

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Shared:
    """What the threads of one process share. A forked child starts afresh."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self.n_workers = 0


_shared = _Shared()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _Shared.__init__(_shared))


@functools.cache
def _cores() -> int:
    with delaying_forks():  # joblib imports psutil for it
        return int(joblib.cpu_count())


class _OpenMPCap:
    """`OMP_NUM_THREADS`, unless a local Dask cluster wrote it for its workers and left it in the driver."""

    def __init__(self) -> None:
        self._users_value: str | None = None
        self.read()

    def read(self) -> str:
        if not self._is_dasks():
            self._users_value = os.environ.get("OMP_NUM_THREADS", "")
        elif self._users_value is None:
            with delaying_forks():
                import psutil  # `distributed` needs it. It reads the environment with which the process started.

            self._users_value = psutil.Process().environ().get("OMP_NUM_THREADS", "")
        return self._users_value

    @staticmethod
    def _is_dasks() -> bool:
        # Inside a worker the cap is meant. In a driver, it is Dask's if all that Dask writes for its workers is there.
        get_worker = getattr(sys.modules.get("distributed"), "get_worker", None)
        if get_worker is None:
            return False
        with suppress(ValueError):  # which says that there is none
            get_worker()
            return False
        written = sys.modules["dask"].config.get("distributed.nanny.pre-spawn-environ", {})
        is_all_set = all(name in os.environ for name, value in written.items() if value)
        return is_all_set and os.environ.get("OMP_NUM_THREADS") == str(written.get("OMP_NUM_THREADS"))


_openmp_cap = _OpenMPCap()


def thread_count(n_threads: int | None) -> int:
    """Resolve `n_threads`. The default honours the caps that joblib and Dask set in their workers."""
    if n_threads is not None and n_threads > 0:
        return n_threads
    caps = _openmp_cap.read(), os.environ.get("NUMBA_NUM_THREADS", "")
    return min([_cores(), *(int(cap) for cap in caps if cap.isdecimal() and int(cap))])


def _serve(jobs: "queue.SimpleQueue[Callable[[], None]]") -> None:
    while True:
        jobs.get()()


def run_together(task: Callable[[], object], n_threads: int) -> None:
    """Run `task` here and on up to `n_threads - 1` other threads. Each call must take work until none is left."""
    if n_threads <= 1:
        task()
        return
    with _shared.lock:
        for _ in range(_shared.n_workers, n_threads - 1):
            threading.Thread(target=_serve, args=(_shared.jobs,), name="sklearn_gctf", daemon=True).start()
            _shared.n_workers += 1
    errors: list[BaseException] = []

    def help_out(turn: threading.Lock) -> None:
        # If the caller holds this turn, the work is done and there is nothing to help with.
        if turn.acquire(blocking=False):
            try:
                task()
            except BaseException as error:
                errors.append(error)
            finally:
                turn.release()

    turns = [threading.Lock() for _ in range(n_threads - 1)]
    for turn in turns:
        _shared.jobs.put(functools.partial(help_out, turn))
    try:
        task()
    finally:
        # This waits for a helper at work, and cancels one that has not started.
        for turn in turns:
            turn.acquire()
    if errors:
        raise errors[0]


def map_spans(function: Callable[[slice], Result], n_items: int, step: int, n_threads: int) -> list[Result]:
    """Apply a function that releases the GIL to consecutive spans of some items."""
    if n_items <= step:
        return [function(slice(0, n_items))]
    return map_in_order(function, [slice(start, start + step) for start in range(0, n_items, step)], n_threads)


def map_in_order(function: Callable[[Item], Result], items: Sequence[Item], n_threads: int) -> list[Result]:
    """Apply a function that releases the GIL to each item, on several threads. Helpers limit their own BLAS."""
    if min(n_threads, len(items)) <= 1:
        return list(map(function, items))
    results: list[Any] = [None] * len(items)
    tickets, failed, caller = itertools.count(), threading.Event(), threading.get_ident()

    def work() -> None:
        try:
            # Each thread takes the next item that nobody has, until one of them fails.
            with nullcontext() if threading.get_ident() == caller else serial_blas():
                while (n := next(tickets)) < len(items) and not failed.is_set():
                    results[n] = function(items[n])
        except BaseException:
            failed.set()
            raise

    run_together(work, min(n_threads, len(items)))
    return results
