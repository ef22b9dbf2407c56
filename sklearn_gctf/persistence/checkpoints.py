"""A fit's progress, kept in a saved model from which it can resume."""

import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from sklearn_gctf._text import quoted
from sklearn_gctf._typing import Factors
from sklearn_gctf.fitted import Fitted
from sklearn_gctf.persistence import archive, records
from sklearn_gctf.solvers.objective import State
from sklearn_gctf.solvers.run import Progress, Run

_MAY_CHANGE = {"max_iter", "warm_start", "output", "n_threads", "verbose"}


class Checkpoint:
    """The file of one fit. Whatever else is found under its name is refused, and left as it is."""

    def __init__(self, estimator: Any, path: str | os.PathLike[str], every: int) -> None:
        if not isinstance(every, int | np.integer) or every < 1:
            raise ValueError(f"`checkpoint_every` must be a whole number of sweeps >= 1, not {every!r}.")
        self.every, self._estimator, self._path = every, estimator, Path(path).expanduser()
        if not self._path.parent.is_dir():
            raise FileNotFoundError(f"There is no folder {self._path.parent} for the checkpoint. Create it.")
        self._saved = self._read() if self._path.exists() else None

    def _read(self) -> Progress:
        content = archive.read(self._path)
        if "progress" not in content:
            self._refuse("it is a saved model without a fit's progress")
        with archive.reading(self._path):
            saved, progress = content["parameters"], content["progress"]
            parameters = self._estimator.get_params(deep=False)
            changed = [n for n in parameters if n not in _MAY_CHANGE and not _is_same(parameters[n], saved.get(n))]
            runs = (_from_record(progress[name]) for name in ("current", "best"))
            found = Progress(int(progress["seed"]), int(progress["number"]), *runs)
        if changed:
            self._refuse(f"the parameter {quoted(changed)} differs")
        return found

    def resume(self, known: Factors, loss_at: Callable[[State], float]) -> Progress | None:
        """Return the saved progress, if there is any. Its objective on this data must be what it was."""
        saved, self._saved = self._saved, None
        for run in (run for run in (saved.current, saved.best) if run) if saved else ():
            run.state.factors.update(known)
            # Adding up other partitions changes the last digits, and in float32 those come early.
            if not math.isclose(loss_at(run.state), run.state.loss, rel_tol=1e-5):
                self._refuse("the data differs")
        return saved

    def save(self, fitted: Fitted, progress: Progress) -> None:
        """Write the best model so far, and all that the solver needs to go on."""
        runs = {name: _to_record(getattr(progress, name), fitted) for name in ("current", "best")}
        record = {"seed": progress.seed, "number": progress.number, **runs}
        archive.write(self._path, records.of_estimator(self._estimator, fitted) | {"progress": record})

    def _refuse(self, cause: str) -> NoReturn:
        raise ValueError(f"{self._path} is not a checkpoint of this fit: {cause}. Pass another path, or delete it.")


def _is_same(now: Any, saved: Any) -> bool:
    if isinstance(now, np.random.RandomState | np.random.Generator):
        return type(now) is type(saved)  # drawing the seed has moved its state
    if isinstance(now, Mapping):
        return isinstance(saved, Mapping) and set(now) == set(saved) and all(_is_same(now[n], saved[n]) for n in now)
    return np.array_equal(now, saved)


def _to_record(run: Run | None, fitted: Fitted) -> dict[str, Any] | None:
    if run is None:
        return None
    factors = {name: factor for name, factor in run.state.factors.items() if name not in fitted.known}
    return {**run.state._asdict(), "factors": factors, "curve": np.array(run.curve), "converged": bool(run.converged)}


def _from_record(record: dict[str, Any] | None) -> Run | None:
    if record is None:
        return None
    factors, memory = (
        {n: np.ascontiguousarray(a, np.float64) for n, a in record[d].items()} for d in ("factors", "memory")
    )
    for arrays in (factors, memory):
        records.check_factors(arrays, {name: factors[name].shape for name in arrays}, "the solver's arrays")
    state = State(factors, float(record["loss"]), memory, float(record["momentum"]))
    return Run(state, record["curve"].tolist(), bool(record["converged"]))
