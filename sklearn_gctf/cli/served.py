"""A saved model, and the ids that a command asks it about."""

import argparse
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf import LinkPredictor, load_model
from sklearn_gctf._text import count, quoted, unused_name
from sklearn_gctf._typing import Array
from sklearn_gctf.blend.naming import noun
from sklearn_gctf.cli import outputs
from sklearn_gctf.cli.console import calling, complain, working
from sklearn_gctf.files.text import tidy, without_apostrophe
from sklearn_gctf.files.writing import check_format
from sklearn_gctf.understanding import rows
from sklearn_gctf.understanding.flags import OF_FILES, Request, find_name, listed
from sklearn_gctf.understanding.for_fit import warn_of_doubts
from sklearn_gctf.understanding.ids import Ids
from sklearn_gctf.understanding.inputs import Input, check_exists, inputs_of
from sklearn_gctf.understanding.later_files import id_axes, split_argument
from sklearn_gctf.understanding.newcomers import Newcomers


def request_of(arguments: argparse.Namespace) -> Request:
    """Gather what the flags say about the files."""
    values = {name: getattr(arguments, name, ()) for name in OF_FILES}
    ordered = [name for text in getattr(arguments, "ordered", ()) for name in listed(text)]
    return Request(values, arguments.match, ordered, arguments.threads, working=working)


class Served:
    """A saved model, with the new entities that the command names."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        check_exists(arguments.model)
        with working(f"loading {arguments.model}"), calling({}):
            self.model = load_model(arguments.model)
        if not isinstance(self.model, LinkPredictor):
            raise ValueError(
                f"{arguments.model} holds a {type(self.model).__name__}. Use it from Python, or make a model with fit "
                "--out."
            )
        self.predictor = self.model.set_params(n_threads=arguments.threads).state_
        self.request, self._arguments = request_of(arguments), arguments
        self.layout = self.predictor.schema.layout()
        self.axes = list(self.layout.axes)
        self.ids = Ids(self.request, self.model.labels_, self.predictor.schema.ordered)
        self.new = Newcomers(self.predictor, self.ids)

    def open_files(self, main: str | None = None, others: Sequence[str] = ()) -> list[Input]:
        """Check --out, read the files of --new and say how, and return the rest."""
        arguments = self._arguments
        named = [split_argument(text, self.predictor) for text in getattr(arguments, "side", ())]
        files = inputs_of(self.request, main, [*others, *(path for _, path in named)])
        outputs.check_outputs({"--out": arguments.out}, [arguments.model, *(file.path for file in files)])
        if arguments.out:
            check_format(arguments.out)
        n_rest = len(files) - len(named)
        self.new.read([(name, file) for (name, _), file in zip(named, files[n_rest:], strict=True)])
        print(self.new.datasets.account, end="", file=sys.stderr, flush=True)
        return files[:n_rest]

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

    def labels_in(self, condition: str, mode: str) -> tuple[Array, pd.Index]:
        """Return the ids after the sign in a value of --where, as text and as labels."""
        name, _, values = condition.partition("=")
        texts = np.array([without_apostrophe(tidy(value)) for value in listed(values)], object)
        if not len(texts):
            raise ValueError(f"--where {condition} names no id. Write it as in --where {name.strip()}=A,B.")
        self.ids.add(mode, texts, f"--where {name.strip()}", "--where")
        return texts, self.ids.labels(mode, texts)

    def cells_in(self, file: Input) -> pd.DataFrame:
        """Return the labels in each row of a table of pairs, under the names of the axes."""
        file.expected = tuple(self.axes)
        rows.keep_rows(file, rows.conditions_of(file))
        axes = id_axes(file, self.layout.aliases, self.layout.modes)
        rows.skip_blank_ids(file, [str(axis.column) for axis in axes])
        labels = {}
        for axis in axes:
            self.ids.add_column(axis.mode, file, str(axis.column))
            labels[axis.name] = self.ids.of_column(axis.mode, file.sheet, str(axis.column))
        if notes := [*file.sheet.notes, *(line.text for line in file.narrowings)]:
            complain("note", f"{file.sheet.path}: {'; '.join(notes)}.")
        warn_of_doubts([file])
        return pd.DataFrame(labels)

    def flag_unknown(self, file: Input, cells: pd.DataFrame) -> Array:
        """Flag the rows with an id that is neither fitted nor new. Without --unknown average, refuse them."""
        is_unknown = np.zeros(len(cells), bool)
        for axis, labels in cells.items():
            mode = self.mode_of(axis)
            is_unseen = ~(self.is_new(axis, labels) | self.ids.are_fitted(mode, labels))
            if is_unseen.any() and self._arguments.unknown == "error":
                raise ValueError(
                    f"{file.sheet.at(int(is_unseen.argmax()))}: the model has no {mode} "
                    f"{quoted([str(labels[is_unseen].iloc[0])])} ({count(int(is_unseen.sum()), 'such row')}). Bring "
                    "its data with --new FILE, or add --unknown average for an average score."
                )
            is_unknown |= is_unseen
        if is_unknown.any():
            complain(
                "warning",
                f"{file.sheet.at(int(is_unknown.argmax()))}: an id that the model never saw gets an average score "
                f"({count(int(is_unknown.sum()), 'such row')}).",
            )
        return is_unknown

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

    def add_names(self, frame: pd.DataFrame, column: str, mode: str, labels: Any) -> None:
        """Add the names of the entities of one column, if they have any."""
        profile, names = self.predictor.profile, dict[Any, str]()
        for by_mode in self.new.datasets.names, profile.names if profile else {}:
            if mode in by_mode:
                names.update(by_mode[mode].items())
        if names and (title := f"{noun(column)}_name") not in frame:
            frame[title] = pd.Series([names.get(label, "") for label in labels], frame.index, object)

    def results(self, frame: pd.DataFrame, cells: pd.DataFrame, figures: Mapping[str, Any]) -> pd.DataFrame:
        """Add to some rows the names of their entities, and some columns of figures."""
        frame = frame.reset_index(drop=True)
        for axis, labels in cells.items():
            self.add_names(frame, axis, self.mode_of(axis), labels)
        for name, values in figures.items():
            frame[unused_name(name, frame.columns)] = rounded(values)
        return frame


def rounded(values: Any, n_digits: int = 7) -> list[float]:
    """Keep the digits that mean something."""
    return [float(f"{value:.{n_digits}g}") for value in values]
