"""Fit many signals side by side, under one progress bar, and stop them all at an interrupt."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

from sklearn_gctf.jit.threads import map_in_order
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.signals.base import TREES, FitContext, Recipe, Signal

# Below the first size a fit is mostly Python, which threads only slow down. Above the second, memory is dearer.
_FEWEST_LINKS, _MOST_LINKS = 3000, 10**6
_LINKS_AN_ENTITY = 10  # that take as much memory as its rows


class Runner:
    """Fits signals. Results do not depend on the threads."""

    def __init__(self, n_threads: int, bar: Any = None) -> None:
        self.n_threads, self._bar = n_threads, bar

    def expect(self, n_more: int) -> None:
        """Tell the bar how many fits are left."""
        if self._bar is not None:
            self._bar.total = self._bar.n + n_more

    def run(
        self,
        title: str,
        jobs: Sequence[tuple[Recipe, Problem]],
        seed: int,
        warn: Callable[[Warning], object],
        keep: Callable[[Signal], Any] = lambda signal: signal,
    ) -> list[Any]:
        """Fit each recipe to its problem, and return what to `keep` of it. Warnings go to `warn`, from any thread."""
        if self._bar is not None:
            self._bar.set_description(title)
        kept = {n: self._run([job], seed, warn, keep)[0] for n, job in enumerate(jobs) if job[0].unwrapped.runs_alone}
        others = sorted(set(range(len(jobs))) - kept.keys(), key=lambda n: (not jobs[n][0].unwrapped.is_slow, n))
        kept.update(zip(others, self._run([jobs[n] for n in others], seed, warn, keep), strict=True))
        return [kept[n] for n in range(len(jobs))]

    def _run(
        self,
        jobs: Sequence[tuple[Recipe, Problem]],
        seed: int,
        warn: Callable[[Warning], object],
        keep: Callable[[Signal], Any],
    ) -> list[Any]:
        n_at_once = self._n_at_once(jobs)
        stop, caller = threading.Event(), threading.get_ident()

        def stop_if_told() -> None:
            if stop.is_set():
                raise _Stopped

        context = FitContext(seed, self.n_threads // n_at_once, stop_if_told, warn)

        def fit(job: tuple[Recipe, Problem]) -> Any:
            recipe, problem = job
            try:
                signal = recipe.fit(problem, context)
            except BaseException:
                if threading.get_ident() == caller:  # which now waits for its helpers
                    stop.set()
                raise
            if self._bar is not None:
                self._bar.update()
            return keep(signal)

        try:
            return map_in_order(fit, jobs, n_at_once)
        finally:
            stop.set()

    def _n_at_once(self, jobs: Sequence[tuple[Recipe, Problem]]) -> int:
        """Return how many fits to run side by side. Each gets its share of the threads."""
        problems = [problem for _, problem in jobs]
        if any(problem.target.is_distributed for problem in problems):  # each keeps all the workers busy
            return 1
        n_links = max((problem.target.box.summary.n_links for problem in problems), default=0)
        n_entities = max((sum(problem.target.shape) for problem in problems), default=0)
        # Trees grow in a kernel, so even a small fit has room for them beside it.
        is_compiled = n_links > _FEWEST_LINKS or any(recipe.unwrapped.kind == TREES for recipe, _ in jobs)
        if is_compiled and n_links + _LINKS_AN_ENTITY * n_entities < _MOST_LINKS:
            return min(self.n_threads, len(problems))
        return 1


class _Stopped(Exception):
    """Ends a helper's fit once the caller's has failed."""
