"""Run many fits side by side, under one progress bar, and stop them all at an interrupt."""

import threading
import warnings
from collections.abc import Sequence
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from sklearn_gctf.jit.threads import map_in_order
from sklearn_gctf.results.average import Member
from sklearn_gctf.selection.candidates import Candidate
from sklearn_gctf.selection.members import Training, fit_member

# Below the first size a fit is mostly Python, which threads only slow down. Above the second, memory is dearer.
_FEWEST_LINKS, _MOST_LINKS = 3000, 10**6
_LINKS_AN_ENTITY = 10  # that take as much memory as its rows


def progress_bar(is_shown: bool) -> Any:
    """Return a bar that counts fits."""
    if is_shown:
        from tqdm.auto import tqdm  # in a notebook without widgets, even importing it warns
    else:
        from tqdm import tqdm
    return tqdm(desc="preparing", unit="fit", disable=not is_shown)


class Fits:
    """Fits members. Results do not depend on the threads."""

    def __init__(self, n_threads: int, seed: int, bar: Any) -> None:
        self._n_threads, self._seed, self._bar = n_threads, seed, bar

    def run(self, title: str, jobs: Sequence[tuple[Training, Candidate]], are_final: bool = False) -> list[Member]:
        """Fit each candidate to its cells. Only final fits may warn, and not of running out of sweeps."""
        boxes = [training.target.box for training, _ in jobs]
        n_links = max((box.summary.n_links for box in boxes), default=0)
        size = n_links + _LINKS_AN_ENTITY * max((sum(box.shape) for box in boxes), default=0)
        n_at_once = min(self._n_threads, len(jobs)) if n_links > _FEWEST_LINKS and size < _MOST_LINKS else 1
        stop, caller = threading.Event(), threading.get_ident()

        def on_sweep() -> None:
            if stop.is_set():
                raise _Stopped

        def fit(job: tuple[Training, Candidate]) -> Member:
            try:
                member = fit_member(*job, self._seed, self._n_threads // n_at_once, on_sweep)
            except BaseException:
                if threading.get_ident() == caller:  # which now waits for its helpers
                    stop.set()
                raise
            self._bar.update()
            return member

        self._bar.set_description(title)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning if are_final else UserWarning)
            try:
                return map_in_order(fit, jobs, n_at_once)
            finally:
                stop.set()

    def expect(self, n_more: int) -> None:
        """Tell the bar how many fits are left."""
        self._bar.total = self._bar.n + n_more


class _Stopped(Exception):
    """Ends a helper's fit once the caller's has failed."""
