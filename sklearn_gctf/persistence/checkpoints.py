"""A fit's progress, kept in a saved model from which it can resume."""

import math
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from sklearn_gctf._text import quoted
from sklearn_gctf.data import fingerprint
from sklearn_gctf.data.boxes.sparse_factor import SparseFactor, stored
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.encoding import AttributeEncoder, Encoder
from sklearn_gctf.data.labels.alignment import Entities
from sklearn_gctf.data.links import listed_links
from sklearn_gctf.errors import InputError, InputWarning
from sklearn_gctf.model import Model
from sklearn_gctf.persistence import archive, records
from sklearn_gctf.results.state import Fitted
from sklearn_gctf.solvers.objective import State
from sklearn_gctf.solvers.run import Progress, Run

_MAY_CHANGE = {"max_iter", "warm_start", "output", "n_threads", "verbose"}


class _Saved(NamedTuple):
    fitted: Fitted
    progress: Progress
    fingerprints: dict[str, int] | None  # version 1 has none


class Checkpoint:
    """The file of one fit. Whatever else is found under its name is refused, and left as it is."""

    def __init__(self, owner: records.Owner, path: str | os.PathLike[str], every: int) -> None:
        if not isinstance(every, int | np.integer) or every < 1:
            raise InputError(
                f"`checkpoint_every` must be a whole number of sweeps >= 1, not {every!r}.", option="checkpoint_every"
            )
        self.every, self._owner, self._path = every, owner, Path(path).expanduser()
        if not self._path.parent.is_dir():
            raise FileNotFoundError(f"There is no folder {self._path.parent} for the checkpoint. Create it.")
        self._saved = self._read() if self._path.exists() else None
        self._fingerprints: dict[str, int] = {}

    def _read(self) -> _Saved:
        content = archive.read(self._path)
        if "progress" not in content:
            self._refuse("it is a saved model without a fit's progress")
        with archive.reading(self._path):
            # A parameter that is newer than the file had its default then.
            saved, progress = self._owner.defaults | content["parameters"], content["progress"]
            fitted, parameters = records.from_record(content["fitted"]), self._owner.parameters
            changed = [n for n in parameters if n not in _MAY_CHANGE and not _is_same(parameters[n], saved[n])]
            if not fitted.signed and all(
                _is_same(version["ridge"], 0) or _is_same(version["ridge"], "auto") for version in (parameters, saved)
            ):
                changed = [name for name in changed if name != "ridge"]  # for non-negative factors, they are one
            runs = (_from_record(progress[name], fitted) for name in ("current", "best"))
            checkpoint = _Saved(
                fitted,
                Progress(int(progress["seed"]), int(progress["number"]), *runs),
                progress["fingerprints"] and dict(progress["fingerprints"]),
            )
        if changed:
            self._refuse(f"the parameter {quoted(changed)} differs")
        return checkpoint

    @property
    def seed(self) -> int:
        """The seed of the saved fit."""
        assert self._saved is not None
        return self._saved.progress.seed

    def in_saved_order(self, name: str, encoder: Encoder) -> Encoder:
        """Sort the encoded columns of `Attributes` as the saved factors have them.

        In a file of version 2 that order followed the user's rows. `match` still compares every encoded value.
        """
        saved = self._saved.fitted.schema.encoders.get(name) if self._saved else None
        if not (isinstance(saved, AttributeEncoder) and isinstance(encoder, AttributeEncoder)):
            return encoder
        has_same_columns = saved.names.equals(encoder.names) and set(saved.order) == set(encoder.order)
        return replace(encoder, order=saved.order) if has_same_columns else encoder

    def match(
        self, model: Model, entities: Mapping[str, Entities], datasets: Mapping[str, Dataset], known: Mapping[str, Any]
    ) -> Fitted | None:
        """Take note of the fit's data. Return the saved model, if there is one; it must be of the same data."""
        self._fingerprints = fingerprint.fingerprints(datasets)
        if self._saved is None:
            return None
        fitted, _, fingerprints = self._saved
        if fitted.model != model or datasets.keys() != {name for name, weight in fitted.weights.items() if weight}:
            self._refuse("the data differs in its datasets or their axes")
        if modes := [
            mode for mode, of_mode in entities.items() if not of_mode.labels.equals(fitted.schema.entities[mode].labels)
        ]:
            self._refuse(f"the data differs in the entities of {quoted(modes)}")
        changed = [
            n
            for n, factor in known.items()
            if not _is_same_factor(factor, fitted.known[n], n in fitted.schema.encoders)
        ]
        if fingerprints is not None:
            changed += [name for name, value in self._fingerprints.items() if value != fingerprints.get(name)]
        elif fitted.schema.links is not None and not (target := datasets[fitted.schema.target]).is_distributed:
            is_same = np.array_equal(listed_links(fitted.schema.links, target.shape), target.local.links()[0])
            if not is_same:
                changed.append(fitted.schema.target)
        if changed:
            self._refuse(f"the data differs in the cells of {quoted(changed)}")
        return fitted

    def resume(self, known: Mapping[str, Any], loss_at: Callable[[State], float]) -> Progress | None:
        """Return the saved progress, if there is any. Its objective on this data must be what it was."""
        saved, self._saved = self._saved, None
        if saved is None:
            return None
        # Adding up other partitions changes the last digits, and in float32 those come early. Without fingerprints,
        # only this check sees the side data.
        is_single = any(factor.dtype == np.float32 for factor in saved.fitted.factors.values())
        tolerance = 1e-5 if is_single or saved.fingerprints else 1e-10
        for run in filter(None, (saved.progress.current, saved.progress.best)):
            run.state.factors.update(known)
            if not math.isclose(loss_at(run.state), run.state.loss, rel_tol=tolerance):
                self._refuse("the data differs")
        return saved.progress

    def save(self, fitted: Fitted, progress: Progress) -> None:
        """Write the best model so far, and all that the solver needs to go on. A fit is worth more than one save."""
        runs = {name: _to_record(getattr(progress, name), fitted) for name in ("current", "best")}
        record = {"seed": progress.seed, "number": progress.number, "fingerprints": self._fingerprints, **runs}
        try:
            archive.write(self._path, records.to_content(self._owner, records.to_record(fitted)) | {"progress": record})
        except OSError as error:
            warnings.warn(
                InputWarning(
                    f"The checkpoint {self._path} could not be saved ({error.strerror or error}).",
                    "The fit goes on, and the file stays as it was.",
                ),
                stacklevel=2,
            )

    def _refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self._path} is not a checkpoint of this fit: {cause}.", "Pass another path, or delete it.")


def _is_same(now: Any, saved: Any) -> bool:
    if isinstance(now, np.random.RandomState | np.random.Generator):
        return type(now) is type(saved)  # drawing the seed has moved its state
    if isinstance(now, Mapping):
        return isinstance(saved, Mapping) and set(now) == set(saved) and all(_is_same(now[n], saved[n]) for n in now)
    return np.array_equal(now, saved)


def _is_same_factor(now: Any, saved: Any, is_encoded: bool) -> bool:
    """Compare known factors, held in either form. An encoding's last digits may differ on another machine."""
    if isinstance(now, SparseFactor) or isinstance(saved, SparseFactor):
        now, saved = SparseFactor.of(now), SparseFactor.of(saved)
        if not np.array_equal(now.cells, saved.cells):
            return False
    values = stored(now).astype(saved.dtype), stored(saved)
    return now.shape == saved.shape and np.allclose(*values, rtol=0, atol=1e-6 if is_encoded else 0)


def _to_record(run: Run | None, fitted: Fitted) -> dict[str, Any] | None:
    if run is None:
        return None
    factors = {name: factor for name, factor in run.state.factors.items() if name not in fitted.known}
    state = run.state
    record = {"factors": factors, "loss": state.loss, "memory": state.memory, "momentum": state.momentum}
    if state.n_steps:
        record |= {"history": state.history, "n_steps": state.n_steps}
    return record | {"curve": np.array(run.curve), "converged": bool(run.converged)}


def _from_record(record: dict[str, Any] | None, fitted: Fitted) -> Run | None:
    if record is None:
        return None
    factors = {name: np.asarray(array, np.float64, order="C") for name, array in record["factors"].items()}
    memory = {name: np.asarray(array, np.float64, order="C") for name, array in record["memory"].items()}
    for arrays in (factors, memory):
        records.check_factors(
            arrays, {name: factors[name].shape for name in arrays}, fitted.signed, "the solver's arrays"
        )
    history, n_steps = tuple(record.get("history", ())), int(record.get("n_steps", 0))
    # After any step, the history is the preconditioner and then pairs: an odd number of rows of all the entries.
    # The stochastic solver counts steps too, and has a memory in place of a history.
    n_arrays = len(history) | 1 if n_steps and not memory else len(history)
    n_entries = sum(factor.size for factor in factors.values())
    shapes = {str(n): (1, n_entries) for n in range(n_arrays)}
    records.check_factors({str(n): array for n, array in enumerate(history)}, shapes, shapes, "the solver's arrays")
    state = State(factors, float(record["loss"]), memory, float(record["momentum"]), history, n_steps)
    return Run(state, record["curve"].tolist(), bool(record["converged"]))
