"""Measure a fitted model on rows that it has not seen."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf._text import count, quoted
from sklearn_gctf._typing import Array
from sklearn_gctf.assessment import figures
from sklearn_gctf.assessment.cases import Cases, Reader, check_table, other_numbers
from sklearn_gctf.assessment.contestants import Contestant, Listed, Model
from sklearn_gctf.blend.fit_data import FitData
from sklearn_gctf.blend.state import FittedPredictor
from sklearn_gctf.data.boxes import keys
from sklearn_gctf.data.boxes.events import ORDER
from sklearn_gctf.data.boxes.local import SparseBox
from sklearn_gctf.data.dataset import Dataset
from sklearn_gctf.data.links import listed_links
from sklearn_gctf.data.read import tabular
from sklearn_gctf.data.read.table import Table
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.errors import InputError, InputTypeError, InputWarning, Subject
from sklearn_gctf.evaluation.list_judge import ranked_axes
from sklearn_gctf.evaluation.scorers import final_factorizer
from sklearn_gctf.jit.blas import serial_blas
from sklearn_gctf.problem.problem import Problem
from sklearn_gctf.problem.task import LINKS, VALUES, Task
from sklearn_gctf.results.ranking.candidates import check_k
from sklearn_gctf.signals.rivals import NEIGHBOURS, fit_rivals

_LISTS, _PROBABILITIES = "lists", "probabilities"  # the kinds of test, beside `VALUES`
_SIMPLE_RIVALS = "popularity", "biases", NEIGHBOURS


def evaluate(model: Any, test: Any, *, k: int = 10, rivals: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """Measure a fitted or loaded model on your own test, such as a later period, beside simple rivals and your own.

    An id that the fit never saw is scored as the average one, but the model cannot list it, so such an item is a miss.
    Rows that were in the training data are left out, unless it was fitted with ``repeats=True``. One warning counts
    both kinds.

    Parameters
    ----------
    model : fitted estimator
        One of this package, or a search that ends in one.
    test : Table or frame
        The links that came, or the true values. A frame has the column names of the fit.
    k : int, default=10
        The length of a top list.
    rivals : dict of frames, optional
        Other systems by name, each with the id columns and a `score`. For lists, what a frame lacks is not listed,
        and known links are taken out of its lists too. Otherwise it must score every tested row.

    Returns
    -------
    DataFrame
        The `value` and `std_error` of each `metric` for each `model`: this one under its class name, the simple rivals
        of `summary_`, and each of `rivals`. Links and counts get "NDCG@10", "hit rate@10", "recall@10" and "coverage",
        with `k` for the 10, or on three axes "MRR". Probabilities get "AUC" and "average precision", and values "RMSE"
        and "MAE". For those two, only a `LinkPredictor` that has kept its training values has simple rivals.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_gctf import Table, TensorFactorizer
    >>> seen = pd.DataFrame({"user": [1, 1, 2, 2, 3], "film": [7, 8, 7, 9, 7]})
    >>> model = TensorFactorizer(1, random_state=0).fit(Table(seen, ["user", "film"]))
    >>> list(evaluate(model, pd.DataFrame({"user": [1], "film": [9]}))["model"].unique())
    ['TensorFactorizer', 'popularity', 'neighbours']
    """
    model, _ = final_factorizer(model)
    check_k(k)
    state, name = model.state_, type(model).__name__
    schema, rivals = state.schema, _checked_rivals(rivals, name)
    subject = Subject.of(schema.target, "The test of")
    check_table(subject, test)
    reader = Reader(schema.layout())
    cases = reader.read(subject, test, _value_column(subject, test, state))
    kind = _kind_of_test(subject, test, cases, state)
    subjects = {rival: Subject.of(rival, "The rival") for rival in rivals}
    of_rivals = {rival: reader.read(subjects[rival], frame, "score") for rival, frame in rivals.items()}

    known = _known_cells(schema, kind)
    cases = _new_rows(subject, cases, known, kind, schema, reader)
    with serial_blas():
        contestants: dict[str, Contestant] = {name: Model(state.view(), schema.layout().shape)}
        contestants |= _simple_rivals(state, kind, known)
        for rival, scored in of_rivals.items():
            contestants[rival] = Listed(subjects[rival], _both_ways(scored, schema, reader), reader)
        measure = _measure_for(kind, cases, known, schema, reader, int(k))
        by_model = {label: measure(contestant) for label, contestant in contestants.items()}
    rows = [(label, metric, *its[metric]) for metric in by_model[name] for label, its in by_model.items()]
    return pd.DataFrame(rows, columns=["model", "metric", "value", "std_error"])


def _checked_rivals(rivals: Any, model: str) -> Mapping[str, Any]:
    if not isinstance(rivals, Mapping | None):
        raise InputTypeError(
            f"`rivals` must be a dict of frames by name, not a {type(rivals).__name__}.",
            in_python='Pass rivals={"current": frame}.',
            option="rivals",
        )
    for name, frame in (rivals or {}).items():
        if name in (model, *_SIMPLE_RIVALS):
            raise InputError(f"`rivals` has the name {quoted([name])}, which is taken.", "Rename it.", option="rivals")
        check_table(Subject.of(name, "The rival"), frame)
    return rivals or {}


def _value_column(subject: Subject, test: Any, state: Any) -> Any:
    """Return the test's column of values, or None if each row is a link."""
    if isinstance(test, Table):
        return test.value
    schema: Schema = state.schema
    by_text = {str(column): column for column in tabular.column_names(test)}
    if schema.value_name in by_text:
        return by_text[schema.value_name]
    is_predictor = isinstance(state, FittedPredictor)
    needs_values = _kind_of_task(state.task) != _LISTS if is_predictor else schema.lists_answers
    others = [] if schema.value_name else other_numbers(test, schema.layout())
    if len(others) == 1 and is_predictor and (needs_values or _is_of_zeros_and_ones(test, others[0])):
        return others[0]
    if needs_values or (others and not is_predictor):
        wanted = f'the column "{schema.value_name}" of the fit' if schema.value_name else "a clear column of values"
        raise InputError(
            f"{subject} lacks {wanted}.",
            in_python="Pass a Table, which says what its columns are.",
            about=subject,
            column=schema.value_name,
        )
    return None


def _is_of_zeros_and_ones(frame: Any, column: Any) -> bool:
    return bool(tabular.to_pandas(frame, [column])[column].isin([0, 1]).all())


def _kind_of_task(task: Task) -> str:
    if task.kind == VALUES:
        return VALUES
    return _PROBABILITIES if task.kind == LINKS and not task.is_ranking else _LISTS


def _kind_of_test(subject: Subject, test: Any, cases: Cases, state: Any) -> str:
    """Go by a predictor's task. A factorizer has none, so there the test's rows decide."""
    are_flags, is_table = bool(np.isin(cases.values, (0, 1)).all()), isinstance(test, Table)
    if isinstance(state, FittedPredictor):
        kind = _kind_of_task(state.task)
    elif test.unlisted == "missing" if is_table else state.schema.lists_answers:
        kind = _PROBABILITIES if are_flags else VALUES
    else:
        kind = _LISTS

    if not (cases.values.any() if kind == _LISTS else len(cases.values)):
        raise InputError(f"{subject} has no {'link' if kind == _LISTS else 'value'}.", "Pass some rows.", about=subject)
    if kind == VALUES and is_table and test.value is None:
        raise InputError(f"{subject} has no values.", in_python="Name their column with `value`.", about=subject)
    if kind == _PROBABILITIES and not (are_flags and 0 < cases.values.mean() < 1):
        raise InputError(
            f"{subject} must have both zeros and ones, and nothing else, since the model gives the chance of a one.",
            "List the tested pairs that were no link too, with a column of values.",
            about=subject,
        )
    return kind


def _known_cells(schema: Schema, kind: str) -> Array:
    """List the cells that the fit saw, from both ends."""
    layout = schema.layout()
    if kind == _LISTS and len(layout.shape) < 2:
        raise InputError(f'"{schema.target}" has one axis, so it has no lists.', dataset=schema.target)
    if layout.links is not None:
        return keys.union(layout.shape, *layout.undirected.images(listed_links(layout.links, layout.shape)))
    if kind == _LISTS:
        raise InputError(
            f'The links of "{schema.target}" are distributed, so the model cannot leave them out of its lists.',
            in_python="Use `rank_links`, and pass them as `known`.",
            dataset=schema.target,
        )
    return np.empty((len(layout.shape), 0), keys.INDEX)


def _new_rows(subject: Subject, cases: Cases, known: Array, kind: str, schema: Schema, reader: Reader) -> Cases:
    """Drop the rows that were in the training data, and warn once of them and of unseen ids."""
    if kind == _LISTS:
        cases = cases.keep(cases.values > 0)
    is_old = keys.locate(reader.shape, known, cases.cells) >= 0
    if schema.repeats:  # then only its time tells a row of the fit from one that came again
        timeline = schema.timelines[schema.target]
        is_old &= cases.times is not None and timeline.clock != ORDER and cases.times <= timeline.now
    is_unseen = (cases.cells >= np.array(schema.layout().shape)[:, None]).any(axis=0)

    findings = []
    if is_unseen.any():
        fate = "; an unseen item is a miss" * (kind == _LISTS)
        findings.append(
            f"{count(is_unseen.sum(), 'row')} with an id that the fit never saw, such as "
            f"{reader.name(cases.cells[:, is_unseen.argmax()])}, scored as average{fate}"
        )
    if is_old.any():
        findings.append(
            f"{count(is_old.sum(), 'row')} from the training data, such as "
            f"{reader.name(cases.cells[:, is_old.argmax()])}, left out"
        )
    if findings:
        cause = (
            f"Of {count(len(is_old), 'row')}, {subject.words.replace('The', 'the', 1)} has {'; and '.join(findings)}."
        )
        cause += " Nothing is left to measure, so the figures are NaN." * bool(is_old.all())
        warnings.warn(InputWarning(cause, about=subject), stacklevel=3)
    return cases.keep(~is_old)


def _both_ways(cases: Cases, schema: Schema, reader: Reader) -> Cases:
    """Let the score of an undirected pair stand for its mirror image, unless that has one of its own."""
    listed = keys.union(reader.shape, cases.cells)
    cells, values = [cases.cells], [cases.values]
    for image in schema.undirected.images(cases.cells)[1:]:
        is_lacking = keys.locate(reader.shape, listed, image) < 0
        cells.append(image[:, is_lacking])
        values.append(cases.values[is_lacking])
    return Cases(np.hstack(cells), np.concatenate(values))


def _simple_rivals(state: Any, kind: str, known: Array) -> dict[str, Contestant]:
    """Fit the rivals of `summary_` to the training rows, where the model has them."""
    problem = _training_problem(state, kind, known)
    if problem is None:
        return {}
    limits = (problem.task.low, problem.task.high) if kind == VALUES else ()
    return {name: Model(rival, problem.target.shape, *limits) for name, rival in fit_rivals(problem).items()}


def _training_problem(state: Any, kind: str, known: Array) -> Problem | None:
    """Rebuild the training data. For lists, the known links will do if there is no more."""
    schema: Schema = state.schema
    if isinstance(state, FittedPredictor) and state.holds_rows:
        return state.data_for("the rivals").problem(schema, state.task)
    if kind != _LISTS:
        return None
    layout = schema.layout()
    box = SparseBox.of(layout.shape, known, np.ones(known.shape[1]))
    target = Dataset(schema.target, box, layout.axes, layout.modes, schema.labels_of(layout.modes), "zero")
    untimed = replace(schema, timelines={})
    return FitData({schema.target: target}, ()).problem(untimed, Task(LINKS, True, 0.0, 1.0, 1.0))


def _measure_for(
    kind: str, cases: Cases, known: Array, schema: Schema, reader: Reader, k: int
) -> Callable[[Contestant], figures.Measures]:
    if kind != _LISTS:
        return partial(figures.of_values if kind == VALUES else figures.of_probabilities, cases=cases)
    layout = schema.layout()
    links = keys.union(reader.shape, *layout.undirected.images(cases.cells))
    lists = figures.Lists(reader.shape, layout.shape, links, known[:, :0] if schema.repeats else known)
    if len(layout.shape) == 2:
        return partial(lists.of_top, k=k)
    return partial(lists.of_ranks, axes=ranked_axes(layout))
