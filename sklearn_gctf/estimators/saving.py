"""Save and load estimators."""

import os
from pathlib import Path
from typing import Any

from sklearn.utils.validation import check_is_fitted

from sklearn_gctf.blend import records as predictor_records
from sklearn_gctf.errors import InputTypeError
from sklearn_gctf.estimators import CoupledTensorFactorizer, LinkPredictor, TensorFactorizer
from sklearn_gctf.persistence import archive, records

_RECORDS: dict[type, Any] = {
    LinkPredictor: predictor_records,
    CoupledTensorFactorizer: records,
    TensorFactorizer: records,
}
_ESTIMATORS = {kind.__name__: kind for kind in _RECORDS}


def save_model(estimator: Any, path: str | os.PathLike[str]) -> None:
    """Save a fitted estimator. If that fails, a file that was there stays as it was.

    The file holds the labels and the target's known links, and for a `LinkPredictor` the rows of its tables, so treat
    it as you would the data.

    Parameters
    ----------
    estimator : LinkPredictor, CoupledTensorFactorizer or TensorFactorizer
        Of a search, pass its `best_estimator_`.
    path : path-like
        The file to write, under exactly this name. It is a NumPy `.npz` archive.
    """
    if type(estimator) not in _RECORDS:
        raise InputTypeError(
            f"save_model takes a {' or '.join(_ESTIMATORS)}, not a {type(estimator).__name__}.",
            in_python="Of a search, pass its `best_estimator_`; of a pipeline, the step.",
        )
    check_is_fitted(estimator)
    estimator._settings()  # parameters that were set wrongly since the fit would not load
    record = _RECORDS[type(estimator)].to_record(estimator.state_)
    archive.write(Path(path).expanduser(), records.to_content(estimator._as_owner(), record))


def load_model(path: str | os.PathLike[str]) -> Any:
    """Load an estimator saved by this release or an earlier one. No code in the file is run.

    Parameters
    ----------
    path : path-like
        A file from `save_model`, or a checkpoint.

    Returns
    -------
    LinkPredictor, CoupledTensorFactorizer or TensorFactorizer
        The fitted estimator, which gives identical scores.
    """
    file = Path(path).expanduser()
    content = archive.read(file)
    with archive.reading(file):
        estimator = _ESTIMATORS[content["estimator"]](**content["parameters"])
        estimator._settings()
        estimator._adopt(_RECORDS[type(estimator)].from_record(content["fitted"]))
        return estimator if content["container"] is None else estimator.set_output(transform=content["container"])
