"""Give Python the command line's understanding of files."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sklearn_gctf._text import choices, quoted
from sklearn_gctf.data.read.named import Datasets
from sklearn_gctf.errors import InputError, InputTypeError
from sklearn_gctf.understanding.flags import BY_COLUMN, MATCHES, OF_FILES, Request, joined, listed
from sklearn_gctf.understanding.for_fit import understand
from sklearn_gctf.understanding.inputs import stem

File = str | os.PathLike[str]

_OF_COLUMNS = "ids", "header"  # whose one value lists several
_OF_PAIRS = "ids", "kind", "names", "split"  # whose parts may be COLUMN=SOMETHING
_OF_THE_MODEL = "horizon", "repeats", "effort"


def read_datasets(main: File, side: File | Iterable[File] = (), **options: Any) -> Datasets:
    """Read a main table and side files into the datasets of a fit, just as the command line does.

    It finds each file's columns of ids and its role, and matches the ids between files. Where that is in doubt, the
    error names the option that settles it.

    Parameters
    ----------
    main : path-like
        The table whose links are wanted: a row for each, or a matrix. It may be in any format of `read_table`.
    side : path-like or list of them, optional
        Files about the same entities.
    **options
        The flags of ``sklearn-gctf fit`` that describe files: `ids`, `value`, `time`, `order`, `unlisted`,
        `duplicates`, `graph`, `role`, `kind`, `ignore`, `names`, `keep`, `blank_ids`, `split`, `match`, `ordered`, and
        those of `read_table` but `text`. Each takes the flag's text, as in ``role="films:tags"``, or a list where a
        flag has commas or is repeated. A dict aims values at files, as in ``role={"films": "tags"}``, or pairs them
        with columns, as in ``kind={"postcode": "categories"}``. `ordered` only makes labels numbers or dates: pass it
        to `LinkPredictor` too.

    Returns
    -------
    dict
        A `Table`, `Attributes` or `Similarity` under each file's name, the target first. Print it to see how each file
        was understood. It also has the entities' `names`, which `LinkPredictor.fit` takes from it.
    """
    sides = [side] if isinstance(side, str | os.PathLike) else list(side)
    if strays := [path for path in (main, *sides) if not isinstance(path, str | os.PathLike)]:
        raise InputTypeError(
            f"read_datasets takes paths, not a {type(strays[0]).__name__}.",
            in_python="Wrap a frame in a Table, Attributes or Similarity, and add it to the dict.",
        )
    paths = [os.fspath(path) for path in (main, *sides)]
    match, ordered = options.pop("match", None), options.pop("ordered", None) or ()
    if match not in (None, *MATCHES):
        raise InputError(f"match={match!r} is not understood.", choices(match, MATCHES), option="match")
    for name in options:
        _check_option(name)

    files = {name for path in paths for name in (stem(path), path, Path(path).name)}
    files |= {f"{stem(path)}_{number}" for path in paths for number in range(2, len(paths) + 1)}
    values = {name: _as_flags(name, value, files) for name, value in options.items()}
    request = Request(values, match, listed(ordered) if isinstance(ordered, str) else list(ordered), is_python=True)
    return understand(request, paths[0], paths[1:])


def _check_option(name: str) -> None:
    if name in _OF_THE_MODEL:
        cause = f"`{name}` is about the model, not the files."
        raise InputTypeError(cause, in_python="Pass it to LinkPredictor.", option=name)
    if name not in OF_FILES:
        valid = [*OF_FILES, "match", "ordered"]
        raise InputTypeError(f"read_datasets has no option {quoted([name])}.", choices(name, valid), option=name)


def _as_flags(name: str, value: Any, files: set[str]) -> list[str]:
    """Write an option as the values of its flag, one for each time that the flag would be given."""
    if value is None:
        return []
    if isinstance(value, Mapping):
        return _of_mapping(name, {str(key): value[key] for key in value}, files)
    if not isinstance(value, list | tuple):
        return [str(value)]
    texts = list(map(str, value))
    aimed = [text for text in texts if text.partition(":")[0] in files and ":" in text]
    rest = [text for text in texts if text not in aimed]
    if name in (*_OF_COLUMNS, *BY_COLUMN) and len(rest) > 1:
        rest = [joined(rest)]
    return [*rest, *aimed]


def _of_mapping(name: str, by_key: dict[str, Any], files: set[str]) -> list[str]:
    # A file may have the name of a column, so a pair wins where nothing else could be meant.
    def is_pair(key: str) -> bool:
        is_plain = isinstance(by_key[key], str) and not set(by_key[key]) & set("=,")
        return name in _OF_PAIRS and (key not in files or (name in ("kind", "split") and is_plain))

    pairs = [key for key in by_key if is_pair(key)]
    if name == "split":
        flags = [f"{key}={joined([by_key[key]] if isinstance(by_key[key], str) else by_key[key])}" for key in pairs]
    else:
        flags = [joined(f"{key}={by_key[key]}" for key in pairs)] if pairs else []
    for key in (key for key in by_key if key not in pairs):
        if key not in files:
            raise InputError(
                f"`{name}` names {quoted([key])}, which is no file.", choices(key, sorted(files)), option=name
            )
        flags += [f"{key}:{text}" for text in _as_flags(name, by_key[key], set())]
    return flags
