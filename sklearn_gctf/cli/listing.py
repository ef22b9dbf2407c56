"""The commands `recommend` and `similar`."""

import argparse
import sys

import pandas as pd

from sklearn_gctf._progress import progress_bar
from sklearn_gctf._text import choices, quoted, unused_name
from sklearn_gctf.cli import outputs
from sklearn_gctf.cli.console import calling, complain, working
from sklearn_gctf.cli.served import Served, rounded
from sklearn_gctf.understanding.flags import listed, matching_name
from sklearn_gctf.understanding.inputs import Input

_MOST_EXPLAINED = 10_000  # links, each of which takes some fold-ins


def recommend(arguments: argparse.Namespace) -> None:
    """Write the best links."""
    served = Served(arguments)
    candidates = served.open_files(others=[arguments.among] if arguments.among else [])
    axes, per = served.axes, [served.axis("--per", name) for name in listed(arguments.per or "")]
    if len(set(per)) < len(per) or len(per) == len(axes):
        raise ValueError(f"--per must name each of {quoted(axes)} once at most, and leave one to recommend.")
    if served.predictor.tally is not None and not (arguments.include_known or served.new.labels):
        raise ValueError(
            f"{arguments.model} was fitted on a cluster, so it does not hold the known links. Add --include-known, or "
            "leave them out from Python with known=."
        )
    if arguments.reasons and (served.new.labels or arguments.unknown != "error" or arguments.lowest):
        raise ValueError(
            "--reasons lists the model's own rows that raise a score, so it does not go with --new, --unknown or "
            "--lowest. To give newcomers reasons, add their rows with the command update."
        )
    new_axes = [next(axis for axis in (*per, *axes) if served.mode_of(axis) == mode) for mode in served.new.labels]
    options = served.with_new(new_axes) if new_axes else {"unknown": arguments.unknown}
    where = _where(served, arguments, new_axes)
    among = _among(served, candidates[0], new_axes) if candidates else None
    with working("ranking"), calling(served.new.datasets.paths):
        top = served.model.top_links(
            arguments.k,
            per=per,
            where=where,
            among=among,
            lowest=arguments.lowest,
            exclude_known=False if arguments.include_known else arguments.exclude_known or None,
            exclude_self=served.layout.is_graph and not arguments.include_self,
            **options,
        )
    if top.empty:
        complain(
            "warning", "Nothing is left to recommend: the data has every such link. To rank those, add --include-known."
        )
    results = served.results(top[axes], top[axes], {"score": top.iloc[:, -1]})
    if arguments.reasons:
        results[unused_name("because", results.columns)] = _reasons(served, top[axes], arguments.reasons)
    outputs.put(results, arguments.out)


def _where(served: Served, arguments: argparse.Namespace, new_axes: list[str]) -> dict[str, list]:
    where: dict[str, list] = {}
    for condition in arguments.where:
        axis = served.axis("--where", condition.partition("=")[0].strip())
        mode = served.mode_of(axis)
        texts, labels = served.labels_in(condition, mode)
        is_known = served.is_new(axis, labels) if axis in new_axes else served.ids.are_fitted(mode, labels)
        if not is_known.all() and (arguments.unknown == "error" or axis in new_axes):
            place = "the files of --new have" if axis in new_axes else "the model has"
            raise ValueError(
                f"--where {condition}: {place} no {mode} {quoted(texts[~is_known], 3)}. Correct it, bring its data "
                "with --new FILE, or add --unknown average."
            )
        where.setdefault(axis, []).extend(labels)
    return where


def _among(served: Served, file: Input, new_axes: list[str]) -> pd.DataFrame:
    """Read the candidates. With --new the lists are about the newcomers, so their candidates must be too."""
    cells = served.cells_in(file)
    served.flag_unknown(file, cells)
    for axis in new_axes:
        if not (is_new := served.is_new(axis, cells[axis])).all():
            raise ValueError(
                f"{file.sheet.at(int(is_new.argmin()))}: its {axis} is none of those of --new, which the lists are "
                "about. Remove such rows, or take the newcomers in with the command update."
            )
    return cells


def _reasons(served: Served, links: pd.DataFrame, n_reasons: int) -> list[str]:
    """Put the rows that most support each link in one field."""
    if len(links) > _MOST_EXPLAINED:
        raise ValueError(
            f"--reasons takes up to {_MOST_EXPLAINED:,} links, but the lists have {len(links):,}. Narrow them with "
            "--where or -k."
        )
    fields = []
    with calling({}), progress_bar(sys.stderr.isatty(), desc="reasons", total=len(links), leave=False) as bar:
        for link in links.itertuples(index=False, name=None):
            reasons = served.model.reasons(link, n_reasons)
            fields.append(" | ".join(f"{row.dataset}: {row.because}" for row in reasons.itertuples()))
            if bar is not None:
                bar.update()
    return fields


def similar(arguments: argparse.Namespace) -> None:
    """Write the nearest others of some entities."""
    served = Served(arguments)
    served.open_files()
    names = [*filter(None, [arguments.of]), *(condition.partition("=")[0].strip() for condition in arguments.where)]
    modes = list(dict.fromkeys(_mode(served, name) for name in names)) or [served.layout.modes[-1]]
    if len(modes) > 1:
        raise ValueError(f"--of and --where must name the same entities, but they name {quoted(modes)}.")
    (mode,), wanted = modes, []
    for condition in arguments.where:
        texts, labels = served.labels_in(condition, mode)
        if not (is_known := served.ids.are_fitted(mode, labels)).all():
            raise ValueError(
                f"--where {condition}: the model has no {mode} {quoted(texts[~is_known], 3)}. Correct it, or add its "
                "rows with the command update."
            )
        wanted.extend(labels)
    with working("comparing"), calling({}):
        nearest = served.model.similar(mode, list(dict.fromkeys(wanted)) or None, arguments.k)

    *of_ids, of_scores = nearest.columns
    results = nearest[of_ids].copy()
    for column in of_ids:
        served.add_names(results, column, mode, nearest[column])
    results[of_scores] = rounded(nearest[of_scores])
    outputs.put(results, arguments.out)


def _mode(served: Served, name: str) -> str:
    """Return the entities that a name stands for: those of any table, or of one of the main table's columns."""
    modes = {mode: mode for mode in served.model.labels_} | {axis: served.mode_of(axis) for axis in served.axes}
    if (match := matching_name(name, modes)) is None:
        raise ValueError(f"The model has no entities called {quoted([name])}. {choices(name, modes)}")
    return modes[match]
