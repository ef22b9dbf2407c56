"""Where Dask tasks run and their results stay: the current client's workers, or else the local scheduler.

Everything that is kept has a recipe in Dask's graph, so Dask itself rebuilds what a lost worker held.
"""

import math
import tempfile
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import joblib

from sklearn_gctf._extras import require

dask = require("dask", "dask", "Distributed data")

_FAN_IN = 4
_MOST_CELLS_IN_MEMORY = 2**23  # under the local scheduler; more are kept on disk


def client() -> Any:
    """Return the `distributed.Client` that Dask would use, or None."""
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "nthreads") else None


def n_threads() -> int:
    """Return how many tasks run at once."""
    return max(sum(client().nthreads().values()), 1) if client() else joblib.cpu_count()


def task(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return a lazy call. Dask looks inside containers, so pass large or structured values through `constant`."""
    return dask.delayed(function, name=function.__name__, pure=False)(*arguments, dask_key_name=_key(function.__name__))


def constant(value: Any) -> Any:
    """Put a value in the graph as it is, without hashing or searching it."""
    return task(_Constant(value))


class _Constant:
    __name__ = "constant"

    def __init__(self, value: Any) -> None:
        self._value = value

    def __call__(self) -> Any:
        return self._value


def _key(name: str) -> str:
    return f"gctf{name}-{uuid.uuid4().hex}"


def compute(tasks: Sequence[Any]) -> tuple[Any, ...]:
    """Run tasks and fetch their results."""
    with _large_graphs():
        return dask.compute(*tasks, optimize_graph=False, traverse=False)


def _large_graphs() -> Any:
    """Silence the warning that a graph is large, which holding a factor makes it."""
    # Without a client, `distributed` may be imported meanwhile, and undoing the setting would drop all of its own.
    return dask.config.set({"distributed.admin.large-graph-warning-threshold": "1PB"} if client() else {})


def keep(tasks: Sequence[Any], n_cells: float = math.inf) -> list[Any]:
    """Run tasks once, and return handles to their results, which are freed with the handles."""
    if client():
        with _large_graphs():
            return list(dask.persist(*tasks, optimize_graph=False, traverse=False))
    if n_cells <= _MOST_CELLS_IN_MEMORY:
        return list(map(constant, compute(tasks)))
    folder = tempfile.TemporaryDirectory(prefix="sklearn_gctf-", dir=dask.config.get("temporary-directory", None))
    paths = [str(Path(folder.name) / str(n)) for n in range(len(tasks))]
    compute([task(joblib.dump, value, path) for value, path in zip(tasks, paths, strict=True)])
    return [task(_map_from_disk, path, constant(folder)) for path in paths]


def _map_from_disk(path: str, folder: object) -> Any:
    """Read back a result. Its folder is an argument so that it lives as long as the task does."""
    return joblib.load(path, mmap_mode="r")


def _tree(merge: Callable[..., Any], tasks: Sequence[Any]) -> Sequence[Any]:
    """Merge results in a fixed order, down to a few. Their last merge is on the driver, which saves a hop."""
    while len(tasks) > _FAN_IN:
        tasks = [task(merge, *tasks[n : n + _FAN_IN]) for n in range(0, len(tasks), _FAN_IN)]
    return tasks


def reduce(merge: Callable[..., Any], tasks: Sequence[Any]) -> Any:
    """Run tasks, and merge their results through a tree."""
    return merge(*compute(_tree(merge, tasks)))


class Shared:
    """A value for many tasks. It travels with the first round that needs it; workers fetch it from one another."""

    def __init__(self, value: Any) -> None:
        # Not `scatter`: scattered data has no recipe, and would die with its worker.
        self.handle, self.is_sent = constant(value), False


class Rounds:
    """Reductions that follow one another closely.

    A client waits 10 ms after each message before it sends another. So a round is one message, and what the
    last one held is released only behind it.
    """

    def __init__(self) -> None:
        self._held: Any = None

    def reduce(self, merge: Callable[..., Any], tasks: Sequence[Any], shared: Sequence[Shared]) -> Any:
        """Run tasks that take some shared values, and merge their results through a tree."""
        if not client():
            return reduce(merge, tasks)
        unsent = [value for value in shared if not value.is_sent]
        wanted = [*(value.handle for value in unsent), *_tree(merge, tasks)]
        with _large_graphs():
            futures = client().compute(wanted, optimize_graph=False, traverse=False)
        for value, future in zip(unsent, futures, strict=False):
            value.handle, value.is_sent = future, True
        self._held = futures, shared
        return merge(*client().gather(futures[len(unsent) :]))
