"""The command `fit`."""

import argparse
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from sklearn_gctf import LinkPredictor, save_model
from sklearn_gctf._text import quoted, visible
from sklearn_gctf.cli import building, outputs
from sklearn_gctf.cli.arguments import MEANING
from sklearn_gctf.cli.console import calling, working
from sklearn_gctf.cli.describing import describe
from sklearn_gctf.cli.guessing.main_table import main_table
from sklearn_gctf.cli.guessing.side_files import with_sides
from sklearn_gctf.cli.ids import Ids
from sklearn_gctf.cli.inputs import check_exists, check_shared, find_name, inputs_of, listed
from sklearn_gctf.cli.meaning import Meaning
from sklearn_gctf.report import evidence


class _Data(NamedTuple):
    """All that the fit needs of the files. Their text, which outweighs it, can then go."""

    datasets: dict[str, Any]
    names: dict[str, pd.Series]
    paths: dict[str, str]
    per: list[str] | None


def fit(arguments: argparse.Namespace) -> None:
    """Understand the files, say how, and fit."""
    outputs.check_outputs({"--out": arguments.out, "--report": arguments.report}, [arguments.table, *arguments.side])
    outputs.check_not_a_table("--out", arguments.out, "model.npz")
    outputs.check_not_a_table("--report", arguments.report, "report.html")
    datasets, names, paths, per = _read(arguments)
    if arguments.dry_run:
        return
    model = LinkPredictor(
        effort=arguments.effort,
        n_threads=arguments.threads,
        verbose=int(sys.stderr.isatty()),
        random_state=arguments.seed,
    )
    with calling(paths):
        model.fit(datasets, names=names).set_params(verbose=0, n_threads=None)
    if arguments.out:
        with outputs.writing(arguments.out), calling(paths):
            save_model(model, arguments.out)
    if arguments.report:
        with outputs.writing(arguments.report), calling(paths):
            model.report(arguments.report, per=per)
    _print_figures(model)
    print(
        visible(
            f"Saved the model as {arguments.out}." if arguments.out else "The model was not saved: add --out model.npz."
        )
    )
    if arguments.report:
        print(visible(f"Wrote the report to {arguments.report}."))


def _read(arguments: argparse.Namespace) -> _Data:
    main, *sides = files = inputs_of(arguments, arguments.table, arguments.side)
    for file in files:
        check_exists(file.path)
    meanings = with_sides(main_table(main), sides)
    check_shared(files)
    _check_distinct(meanings)
    per, ids = _per(arguments.per, meanings[0]), Ids(arguments.match)
    with working("matching ids"):
        for meaning in meanings:
            meaning.register(ids)
        with_data = [meaning for meaning in meanings if meaning.role != "names"]
        datasets = {meaning.dataset: building.dataset_of(meaning, ids) for meaning in with_data}
    _describe(meanings, ids)
    # An empty list of names keeps the estimator from guessing a column that the user has ruled out.
    names = {axis.mode: pd.Series(dtype=object) for axis in meanings[0].axes}
    for meaning in meanings:
        if meaning.names:
            mode = meaning.axes[0].mode
            given, earlier = building.names_of(meaning, ids), names.get(mode, pd.Series())
            names[mode] = pd.concat([earlier, given[~given.index.isin(earlier.index)]]) if len(earlier) else given
    return _Data(datasets, names, {meaning.dataset: meaning.file.path for meaning in meanings}, per)


def _check_distinct(meanings: Sequence[Meaning]) -> None:
    main, *sides = meanings
    for side in sides:
        if side.sheet.frame.shape == main.sheet.frame.shape and side.sheet.frame.equals(main.sheet.frame):
            raise ValueError(
                f"--side {side.file.path} is the main table again, which would give the answers away. Leave it out."
            )


def _per(text: str | None, main: Meaning) -> list[str] | None:
    if text is None:
        return None
    names = [axis.name for axis in main.axes]
    per = [find_name("--per", name, names) for name in listed(text)]
    if len(set(per)) != len(names) - 1:
        raise ValueError(f"--per must name all but one of {quoted(names)}, the one to recommend.")
    return per


def _describe(meanings: Sequence[Meaning], ids: Ids) -> None:
    known: dict[str, tuple[str, set]] = {}
    for meaning in meanings:
        describe(meaning, ids, known, sys.stdout, MEANING)
        for axis in meaning.axes:
            origin, labels = known.setdefault(axis.mode, (meaning.dataset, set()))
            if origin == meaning.dataset:
                labels.update(ids.labels(axis.mode, meaning.texts(axis)))


def _print_figures(model: LinkPredictor) -> None:

    for group in evidence.groups(model.state_):
        print(f"For {group.who}, the model {group.sentence}.")
        for bar in group.of_sides.bars if group.of_sides else ():
            print(f"  {bar.label}: {bar.text}")
    print(f"The simple rule {evidence.baseline_in_words(model.state_)}.\n")
