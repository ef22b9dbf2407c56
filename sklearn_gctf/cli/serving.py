"""The commands `recommend` and `score`."""

import argparse
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf import LinkPredictor, load_model
from sklearn_gctf._text import count, quoted, unused_name
from sklearn_gctf._typing import Array
from sklearn_gctf.cli import outputs
from sklearn_gctf.cli.console import calling, complain, working
from sklearn_gctf.cli.ids import Ids
from sklearn_gctf.cli.inputs import check_exists, find_name, inputs_of, listed
from sklearn_gctf.cli.newcomers import Newcomers, id_axes, split_argument
from sklearn_gctf.files.text import tidy, without_apostrophe
from sklearn_gctf.files.writing import check_format
from sklearn_gctf.report.words import noun


class _Served:
    """A saved model, with the new entities that the command names."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        table = getattr(arguments, "table", None)
        check_exists(arguments.model)
        with working(f"loading {arguments.model}"), calling({}):
            self.model = load_model(arguments.model)
        if not isinstance(self.model, LinkPredictor):
            raise ValueError(
                f"{arguments.model} holds a {type(self.model).__name__}. Use it from Python, or make a model with fit "
                "--out."
            )
        predictor = self.model.set_params(n_threads=arguments.threads).state_
        named = [split_argument(text, predictor) for text in arguments.side]
        self.files = inputs_of(arguments, table, [path for _, path in named])
        outputs.check_outputs({"--out": arguments.out}, [arguments.model, *(file.path for file in self.files)])
        if arguments.out:
            check_format(arguments.out)
        for file in self.files:
            check_exists(file.path)
        self.layout, self.ids = predictor.schema.layout(), Ids(arguments.match, self.model.labels_)
        self.axes, self.new = list(self.layout.axes), Newcomers(predictor, self.ids)
        new_files = self.files if table is None else self.files[1:]
        self.new.read([(name, file) for (name, _), file in zip(named, new_files, strict=True)])

    def axis(self, flag: str, name: str) -> str:
        """Return the axis that the user means: by its own name, or by that of its entities."""
        if name in self.layout.modes and name not in self.axes:
            return self.axes[self.layout.modes.index(name)]
        return find_name(flag, name, self.axes)

    def mode_of(self, axis: str) -> str:
        """Return the entities of an axis."""
        return self.layout.modes[self.axes.index(axis)]

    def is_new(self, axis: str, labels: Any) -> Array:
        """Flag the labels of new entities."""
        return np.asarray(pd.Index(labels).astype(object).isin(self.new.labels.get(self.mode_of(axis), [])))

    def with_new(self, axes: list[str]) -> dict[str, Any]:
        """Return the arguments that put the new entities on some axes."""
        modes = list(dict.fromkeys(map(self.mode_of, axes)))
        is_graph = any(self.layout.modes.count(mode) > 1 for mode in modes)
        is_first = all(axis == self.axes[self.layout.modes.index(self.mode_of(axis))] for axis in axes)
        # Only by its mode's own name is a new entity found in either column of a graph, and only if nothing is unknown.
        names = modes if is_first else axes
        return {
            "X": self.new.datasets,
            "mode": names if names[1:] else names[0],
            "unknown": "error" if is_graph else "average",
        }

    def with_names(self, frame: pd.DataFrame, labels: dict[str, Any], scores: Any) -> pd.DataFrame:
        """Add the names of the entities that have them, and the scores."""
        profile, frame = self.model.state_.profile, frame.reset_index(drop=True)
        for axis, of_axis in labels.items():
            mode = self.mode_of(axis)
            lists = [
                *([profile.names[mode]] if profile and mode in profile.names else []),
                *self.new.names.get(mode, []),
            ]
            names = {label: name for each in reversed(lists) for label, name in each.items()}
            if names and (column := f"{noun(axis)}_name") not in frame:
                frame[column] = pd.Series([names.get(label, "") for label in of_axis], dtype=object)
        return frame.assign(**{unused_name("score", frame.columns): [float(f"{score:.7g}") for score in scores]})


def recommend(arguments: argparse.Namespace) -> None:
    """Write the best links."""
    served = _Served(arguments)
    axes, per = served.axes, [served.axis("--per", name) for name in listed(arguments.per or "")]
    if len(set(per)) < len(per) or len(per) == len(axes):
        raise ValueError(f"--per must name each of {quoted(axes)} once at most, and leave one to recommend.")
    if served.model.state_.tally is not None and not (arguments.include_known or served.new.labels):
        raise ValueError(
            f"{arguments.model} was fitted on a cluster, so it does not hold the known links. Add --include-known, or "
            "leave them out from Python with known=."
        )
    new_axes = [next(axis for axis in (*per, *axes) if served.mode_of(axis) == mode) for mode in served.new.labels]
    options = served.with_new(new_axes) if new_axes else {}
    where = _where(served, arguments.where, new_axes)
    is_graph = len(set(served.layout.modes)) < len(axes)
    with working("ranking"), calling(served.new.paths):
        top = served.model.top_links(
            arguments.k,
            per=per,
            where=where,
            exclude_known=False if arguments.include_known else None,
            exclude_self=is_graph and not arguments.include_self,
            **options,
        )
    if top.empty:
        complain(
            "warning", "Nothing is left to recommend: the data has every such link. To rank those, add --include-known."
        )
    outputs.put(served.with_names(top[axes], {axis: top[axis] for axis in axes}, top.iloc[:, -1]), arguments.out)


def _where(served: _Served, conditions: list[str], new_axes: list[str]) -> dict[str, list]:
    where: dict[str, list] = {}
    for condition in conditions:
        name, _, values = condition.partition("=")
        axis = served.axis("--where", name.strip())
        mode, texts = (
            served.mode_of(axis),
            np.array([without_apostrophe(tidy(value)) for value in listed(values)], object),
        )
        if not len(texts):
            raise ValueError(f"--where {condition} names no id. Write it as in --where {axis}=A,B.")
        served.ids.add(mode, texts, f"--where {axis}", "--where")
        labels = served.ids.labels(mode, texts)
        is_known = served.is_new(axis, labels) if axis in new_axes else served.ids.are_fitted(mode, labels)
        if not is_known.all():
            place = "the files of --new have" if axis in new_axes else "the model has"
            raise ValueError(
                f"--where {condition}: {place} no {mode} {quoted(texts[~is_known], 3)}. Correct it, or bring its data "
                "with --new FILE."
            )
        where.setdefault(axis, []).extend(labels)
    return where


def score(arguments: argparse.Namespace) -> None:
    """Write the rows of a table again, each with its score."""
    served = _Served(arguments)
    file, ids = served.files[0], served.ids
    file.expected = tuple(served.axes)
    sheet = file.sheet
    labels, is_new = {}, {}
    is_unknown = np.zeros(len(sheet.frame), bool)
    for axis in id_axes(file, served.layout.aliases, served.layout.modes):
        ids.add_column(axis.mode, sheet, str(axis.column))
        labels[axis.name] = ids.of_column(axis.mode, sheet, str(axis.column))
        is_new[axis.name] = served.is_new(axis.name, labels[axis.name])
        unseen = ~(is_new[axis.name] | ids.are_fitted(axis.mode, labels[axis.name]))
        if unseen.any() and arguments.unknown == "error":
            raise ValueError(
                f"{sheet.at(int(unseen.argmax()))}: the model has no {axis.mode} "
                f"{quoted(sheet.texts(str(axis.column))[unseen][:1])} ({count(int(unseen.sum()), 'such row')}). Bring "
                "its data with --new FILE, or add --unknown average for an average score."
            )
        is_unknown |= unseen
    if is_unknown.any():
        complain(
            "warning",
            f"{sheet.at(int(is_unknown.argmax()))}: an id that the model never saw gets an average score "
            f"({count(int(is_unknown.sum()), 'such row')}).",
        )
    if sheet.notes:
        complain("note", f"{sheet.path}: {'; '.join(sheet.notes)}.")
    with working("scoring"), calling(served.new.paths):
        scores = _scores(served, pd.DataFrame(labels), np.logical_or.reduce(list(is_new.values())), is_unknown)
    rows = pd.DataFrame({name: pd.Series(sheet.texts(name), dtype=object) for name in sheet.columns})
    outputs.put(served.with_names(rows, labels, scores), arguments.out)


def _scores(served: _Served, cells: pd.DataFrame, has_new: Array, has_unknown: Array) -> Array:
    scores = np.empty(len(cells))
    if not has_new.all():
        scores[~has_new] = served.model.predict_links(cells=cells[~has_new], unknown="average")
    if has_new.any():
        options = served.with_new([axis for axis in served.axes if served.mode_of(axis) in served.new.labels])
        for rows, arguments in (
            (has_new & ~has_unknown, options),
            (has_new & has_unknown, options | {"unknown": "average"}),
        ):
            if rows.any():
                scores[rows] = served.model.predict_links(cells=cells[rows], **arguments)
    return scores
