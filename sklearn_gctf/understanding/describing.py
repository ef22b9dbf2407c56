"""Say how each file was understood, with the flag that overrules each guess."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from sklearn_gctf._text import count, visible
from sklearn_gctf.files import lists
from sklearn_gctf.understanding.flags import OF_FILES, OF_LATER_FILES, as_flag
from sklearn_gctf.understanding.guessing.times import likely_times
from sklearn_gctf.understanding.ids import Ids
from sklearn_gctf.understanding.inputs import Line
from sklearn_gctf.understanding.meaning import Axis, Meaning

_ROLES = {
    "attributes": "attributes of each {0}",
    "names": "the name of each {0}, for the output alone",
    "tags": "tags of each {0}",
    "similarity": "how alike each {0} is to the others",
    "matrix": "a matrix of {all}",
    "pairs": "a table of {all}",
}
_ORDERS = {"numbers": "as numbers", "dates": "as dates"}
_MOST_LISTED, _HEADING_WIDTH, _TEXT_WIDTH = 6, 12, 58

Known = Mapping[str, tuple[str, set]]
"""For some modes, where their labels are from, and those labels."""


def describe(meaning: Meaning, ids: Ids, known: Known, is_for_fit: bool) -> str:
    """Write a file's meaning as a paragraph, with those of its flags that a fit, or else a later command, takes."""
    sheet, n_left_out = meaning.sheet, meaning.file.n_left_out
    n_rows = f"{len(sheet):,} of {count(len(sheet) + n_left_out, 'row')}" if n_left_out else count(len(sheet), "row")
    title = f"{meaning.dataset}, from {sheet.path}" if meaning.file.is_part else sheet.path
    text = ["; ".join([f"{title}: {n_rows}, {count(len(sheet.columns), 'column')}", *sheet.notes])]
    flags = OF_FILES if is_for_fit else OF_LATER_FILES
    taken = tuple(as_flag(name) + sign for name in flags for sign in " =")
    for line in _lines(meaning, ids, known, is_for_fit):
        offered = line.flag if line.flag.startswith(taken) else ""
        text.append(f"  {line.heading:<{_HEADING_WIDTH}}{line.text:<{_TEXT_WIDTH}}  {offered}".rstrip())
    return "\n".join(map(visible, text)) + "\n\n"


def _lines(meaning: Meaning, ids: Ids, known: Known, is_for_fit: bool) -> Iterator[Line]:
    flag, modes = meaning.file.as_flag, [axis.mode for axis in meaning.axes]
    yield Line("role", _ROLES[meaning.role].format(*modes, all=" x ".join(modes)), flag("role", meaning.role))
    yield from meaning.file.narrowings
    given = [axis.name if axis.name == axis.mode else f"{axis.name}={axis.mode}" for axis in meaning.axes]
    for place, axis in enumerate(meaning.axes):
        understood = _ids(meaning, axis, ids, known)
        yield Line("", understood) if place else Line("ids", understood, flag("ids", given))
    if meaning.role in ("attributes", "names"):
        yield from _of_attributes(meaning)
    elif meaning.role != "similarity":
        yield from _of_times(meaning)
        yield from _of_links(meaning)
    for column, place in meaning.names.items():
        if len(meaning.axes) == 1:
            yield Line("names", f"{column}, shown in the output", flag("names", [column]))
        else:
            name = meaning.axes[place].name
            yield Line("names", f"{column}, shown for each {name}", flag("names", [f"{column}={name}"]))
    if unused := meaning.unused:
        yield Line("not used", _some(unused))
    if is_for_fit:
        yield from _of_unused_times(meaning)
    for note in meaning.notes:
        yield Line("note", note)


def _some(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= _MOST_LISTED else f"{', '.join(names[:3])} and {len(names) - 3:,} more"


def _ids(meaning: Meaning, axis: Axis, ids: Ids, known: Known) -> str:
    labels = set(ids.labels(axis.mode, meaning.texts(axis)))
    text = f"{axis.name if axis.column else 'the header'}: {len(labels):,}"
    if axis.mode not in known:
        scale = ids.scale(axis.mode)
        return f"{text}, ordered {_ORDERS.get(scale, 'by the alphabet')}" if scale else text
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
        shown = [_with_joiner(name, meaning.joiners.get(name, lists.BARS)) for name in names]
        yield Line(kind, _some(shown), meaning.file.as_flag("kind", [f"{names[0]}={kind}"]))


def _with_joiner(name: str, joiner: str) -> str:
    if joiner == lists.BARS:
        return name
    return f"{name} ({'in' if joiner == lists.BRACKETS else 'joined by'} {lists.JOINERS[joiner]})"


def _of_times(meaning: Meaning) -> Iterator[Line]:
    if (timing := meaning.timing) is not None:
        what = "each row is an event" if timing.option == "time" else f"orders the rows of each {meaning.axes[0].name}"
        yield Line(timing.option, f"{timing.column}: {what}", meaning.file.as_flag(timing.option, timing.column))


def _of_unused_times(meaning: Meaning) -> Iterator[Line]:
    file = meaning.file
    if meaning.role != "pairs" or meaning.timing or file.get("time") or file.is_part:
        return
    for column in likely_times(meaning.sheet, [name for name in meaning.unused if name not in meaning.ignored])[:1]:
        purpose = "To predict what comes next" if file.is_main else "To let the order of its rows count"
        yield Line("note", f"{column} looks like a time. {purpose}, add {file.as_flag('time', column)}")


def _of_links(meaning: Meaning) -> Iterator[Line]:
    flag, values = meaning.file.as_flag, meaning.values
    if values is None:
        yield Line("value", "none: each row is a link", flag("value", "none"))
    else:
        span = f"from {np.nanmin(values):g} to {np.nanmax(values):g}"
        if meaning.is_wide:
            yield Line("values", span)
        else:
            yield Line("value", f"{meaning.value}, {span}", flag("value", meaning.value))
    if not meaning.is_wide or np.isnan(np.asarray(values)).any():
        what = "no link, so far" if values is None else "zero"
        if meaning.unlisted == "missing":
            what = "unknown"
        why = f", as {meaning.why_unlisted}" if meaning.why_unlisted else ""
        yield Line("empty" if meaning.is_wide else "unlisted", what + why, flag("unlisted", meaning.unlisted))
    if meaning.is_graph:
        how = "undirected: a link holds both ways" if meaning.is_symmetric else "directed: a link holds one way"
        yield Line("graph", how, flag("graph", how.partition(":")[0]))
    elif meaning.file.is_main and len(meaning.axes) == 2 and not meaning.file.is_part:
        yield Line("graph", "no: these are two kinds of thing", flag("graph", "no"))
