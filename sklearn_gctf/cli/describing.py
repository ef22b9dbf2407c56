"""Say how each file was understood, with the flag that overrules each guess."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import TextIO

import numpy as np

from sklearn_gctf._text import count, visible
from sklearn_gctf.cli.ids import Ids
from sklearn_gctf.cli.meaning import Axis, Meaning

_ROLES = {
    "attributes": "attributes of each {0}",
    "names": "the name of each {0}, for the output alone",
    "tags": "tags of each {0}",
    "similarity": "how alike each {0} is to the others",
    "matrix": "a matrix of {all}",
    "pairs": "a table of {all}",
}
_MOST_LISTED, _FLAG_COLUMN = 6, 72

Line = tuple[str, str, str]
"""A heading, what was understood, and the flag that says so."""


def describe(
    meaning: Meaning, ids: Ids, known: Mapping[str, tuple[str, set]], stream: TextIO, flags: Iterable[str]
) -> None:
    """Print a file's meaning, with those of its flags that the command takes.

    `known` has, for some modes, the labels to match against and where they are from.
    """
    taken = tuple(f"--{name} " for name in flags)
    sheet = meaning.sheet
    size = f"{count(len(sheet.frame), 'row')}, {count(len(sheet.columns), 'column')}"
    print(visible("; ".join([f"{sheet.path}: {size}", *sheet.notes])), file=stream)
    for heading, text, flag in (*_lines(meaning, ids, known), *(("note", note, "") for note in meaning.notes)):
        offered = flag if flag.startswith(taken) else ""
        print(visible(f"  {heading:<10}{text:<{_FLAG_COLUMN - 14}}  {offered}".rstrip()), file=stream)
    print(file=stream, flush=True)


def _lines(meaning: Meaning, ids: Ids, known: Mapping[str, tuple[str, set]]) -> Iterator[Line]:
    flag, modes = meaning.file.flag, [axis.mode for axis in meaning.axes]
    yield "role", _ROLES[meaning.role].format(*modes, all=" x ".join(modes)), flag("role", meaning.role)
    given = [axis.name if axis.name == axis.mode else f"{axis.name}={axis.mode}" for axis in meaning.axes]
    for n, axis in enumerate(meaning.axes):
        understood = _ids(meaning, axis, ids, known)
        yield ("ids", understood, flag("ids", given)) if n == 0 else ("", understood, "")
    if meaning.role in ("attributes", "names"):
        yield from _of_attributes(meaning)
    elif meaning.role != "similarity":
        yield from _of_links(meaning)
    used = {meaning.value, meaning.names, *meaning.kinds, *(axis.column for axis in meaning.axes)}
    used.update(meaning.matrix.columns if meaning.is_wide else ())
    if unused := [name for name in meaning.sheet.columns if name not in used]:
        yield "not used", _some(unused), ""


def _some(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= _MOST_LISTED else f"{', '.join(names[:3])} and {len(names) - 3:,} more"


def _ids(meaning: Meaning, axis: Axis, ids: Ids, known: Mapping[str, tuple[str, set]]) -> str:
    labels = set(ids.labels(axis.mode, meaning.texts(axis)))
    text = f"{axis.name if axis.column else 'the header'}: {len(labels):,}"
    if axis.mode not in known:
        return text
    origin, others = known[axis.mode]
    n_matched = len(labels & others)
    text += f", matching {n_matched:,} of the {len(others):,} in {origin}"
    if n_matched < len(labels):
        text += f"; {len(labels) - n_matched:,} new"
    return text


def _of_attributes(meaning: Meaning) -> Iterator[Line]:
    by_kind = defaultdict(list)
    for name, kind in meaning.kinds.items():
        by_kind[kind].append(name)
    for kind, names in by_kind.items():
        yield kind, _some(names), meaning.file.flag("kind", f"{names[0]}={kind}")
    if meaning.names:
        yield "names", f"{meaning.names}, shown in the output", meaning.file.flag("names", meaning.names)


def _of_links(meaning: Meaning) -> Iterator[Line]:
    flag, values = meaning.file.flag, meaning.values
    if values is None:
        yield "value", "none: each row is a link", flag("value", "none")
    else:
        span = f"from {np.nanmin(values):g} to {np.nanmax(values):g}"
        if meaning.is_wide:
            yield "values", span, ""
        else:
            yield "value", f"{meaning.value}, {span}", flag("value", meaning.value)
    if not meaning.is_wide or np.isnan(np.asarray(values)).any():
        what = "no link, so far" if values is None else "zero"
        if meaning.unlisted == "missing":
            what = "unknown"
        why = f", as {meaning.why_unlisted}" if meaning.why_unlisted else ""
        yield "empty" if meaning.is_wide else "unlisted", what + why, flag("unlisted", meaning.unlisted)
    if meaning.is_graph:
        how = "undirected: a link holds both ways" if meaning.is_symmetric else "directed: a link holds one way"
        yield "graph", how, flag("graph", how.partition(":")[0])
    elif meaning.file.is_main and len(meaning.axes) == 2:
        yield "graph", "no: these are two kinds of thing", flag("graph", "no")
