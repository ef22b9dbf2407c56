"""The commands `fit` and `update`."""

import argparse
import sys
from collections.abc import Mapping, Sequence

from sklearn_gctf import LinkPredictor, save_model
from sklearn_gctf._text import quoted, visible
from sklearn_gctf.cli import outputs
from sklearn_gctf.cli.console import calling
from sklearn_gctf.cli.served import Served, request_of
from sklearn_gctf.report import evidence
from sklearn_gctf.report.words import how_many, joined
from sklearn_gctf.understanding.flags import find_name, listed
from sklearn_gctf.understanding.for_fit import understand
from sklearn_gctf.understanding.for_model import LaterFiles
from sklearn_gctf.understanding.inputs import inputs_of
from sklearn_gctf.understanding.later_files import split_argument


def fit(arguments: argparse.Namespace) -> None:
    """Understand the files, say how, and fit."""
    _check_outputs(arguments, [arguments.table, *arguments.side])
    if arguments.horizon is not None and not arguments.time:
        raise ValueError("--horizon is a length of time. Name the column of times too, as in --time COLUMN.")
    if arguments.repeats and not (arguments.time or arguments.order):
        raise ValueError("--repeats asks which links come again. Add --time COLUMN or --order COLUMN.")
    request = request_of(arguments)
    datasets = understand(request, arguments.table, arguments.side)
    modes = next(iter(datasets.values())).modes  # of the target's axes
    per = _per(arguments.per, list(modes))
    print(datasets.account, end="", flush=True)
    if arguments.dry_run:
        return

    model = LinkPredictor(
        horizon=arguments.horizon,
        repeats=arguments.repeats,
        ordered=request.ordered_modes(modes) or None,
        effort=arguments.effort,
        n_threads=arguments.threads,
        verbose=int(sys.stderr.isatty()),
        random_state=arguments.seed,
    )
    with calling(datasets.paths):
        model.fit(datasets)
    _save(model, arguments, per, datasets.paths)
    _print_figures(model)
    _print_files(arguments)


def update(arguments: argparse.Namespace) -> None:
    """Add the rows of some files to a saved model."""
    served = Served(arguments)
    named = [split_argument(text, served.predictor) for text in arguments.tables]
    files = inputs_of(served.request, None, [path for _, path in named])
    _check_outputs(arguments, [file.path for file in files])
    outputs.check_outputs({"--report": arguments.report}, [arguments.model])
    per = _per(arguments.per, served.axes)
    reader = LaterFiles(served.predictor, served.ids, needs_times=True)
    datasets = reader.read([(name, file) for (name, _), file in zip(named, files, strict=True)])
    print(datasets.account, end="", flush=True)

    model, sizes = served.model, {mode: len(labels) for mode, labels in served.model.labels_.items()}
    with calling(datasets.paths):
        model.set_params(verbose=int(sys.stderr.isatty())).partial_fit(datasets)
    _save(model, arguments, per, datasets.paths)
    added = [how_many(n_new, mode) for mode, size in sizes.items() if (n_new := len(model.labels_[mode]) - size)]
    print(visible(f"New to the model: {joined(added)}.") if added else "The model has the same entities as before.")
    _print_files(arguments)


def _check_outputs(arguments: argparse.Namespace, inputs: Sequence[str]) -> None:
    outputs.check_outputs({"--out": arguments.out, "--report": arguments.report}, inputs)
    outputs.check_not_a_table("--out", arguments.out, "model.npz")
    outputs.check_not_a_table("--report", arguments.report, "report.html")


def _per(text: str | None, axes: list[str]) -> list[str] | None:
    if text is None:
        return None
    per = [find_name("--per", name, axes) for name in listed(text)]
    if len(set(per)) != len(axes) - 1:
        raise ValueError(f"--per must name all but one of {quoted(axes)}, the one to recommend.")
    return per


def _save(model: LinkPredictor, arguments: argparse.Namespace, per: list[str] | None, paths: Mapping[str, str]) -> None:
    model.set_params(verbose=0, n_threads=None)
    if arguments.out:
        with outputs.writing(arguments.out), calling(paths):
            save_model(model, arguments.out)
    if arguments.report:
        with outputs.writing(arguments.report), calling(paths):
            model.report(arguments.report, per=per)


def _print_figures(model: LinkPredictor) -> None:
    for group in evidence.groups(model.state_):
        print(f"For {group.who}, the model {group.sentence}.")
        for bar in group.of_sides.bars if group.of_sides else ():
            print(f"  {bar.label}: {bar.text}")
    print(f"The simple rule {evidence.baseline_in_words(model.state_)}.\n")


def _print_files(arguments: argparse.Namespace) -> None:
    if arguments.out:
        print(visible(f"Saved the model as {arguments.out}."))
    else:
        print("The model was not saved: add --out model.npz.")
    if arguments.report:
        print(visible(f"Wrote the report to {arguments.report}."))
