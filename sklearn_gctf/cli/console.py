"""What the terminal shows beside the results: progress, and the package's messages in the command line's terms."""

import contextlib
import re
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping

from tqdm import tqdm

from sklearn_gctf._text import visible
from sklearn_gctf.cli.arguments import PROGRAM
from sklearn_gctf.errors import AlikeIdsWarning, Complaint

_PATIENCE = 1.0  # seconds
_OPTION = re.compile(r"`(\w+)`")

# The options of the package that a flag stands for.
_FLAGS = {
    "unlisted": "--unlisted",
    "duplicates": "--duplicates",
    "kinds": "--kind",
    "totals": "--totals",
    "where": "--where",
    "time": "--time",
    "order": "--order",
    "horizon": "--horizon",
    "repeats": "--repeats",
    "ordered": "--ordered",
}


def in_command_terms(complaint: BaseException | Warning | str, paths: Mapping[str, str]) -> str:
    """Word an error or a warning from its fields, with a file for its dataset and a flag for its option."""
    if not isinstance(complaint, Complaint):
        return str(complaint)
    cause = complaint.cause
    if complaint.dataset is not None and complaint.dataset in paths:
        cause = cause.replace(f'"{complaint.dataset}"', paths[complaint.dataset], 1)
    # Before the first quotation mark, a name in backticks is an option, and none of the user's own text.
    lead, mark, rest = cause.partition('"')
    cause = _OPTION.sub(lambda match: _FLAGS.get(match[1], match[0]), lead) + mark + rest
    words = " ".join(filter(None, [cause, complaint.remedy]))
    is_named = complaint.option in _FLAGS and _FLAGS[complaint.option] in words and complaint.value is None
    return " ".join(filter(None, [words, "" if is_named else _flag_advice(complaint)]))


def _flag_advice(complaint: Complaint) -> str:
    """Name the flag that would settle a complaint, if there is one."""
    if isinstance(complaint, AlikeIdsWarning):
        return "Or add --match loose."
    if complaint.option == "symmetric":
        return "For that, add --graph undirected."
    if complaint.option not in _FLAGS:
        return ""
    flag = _FLAGS[complaint.option]
    return f"See {flag}." if complaint.value is None else f"For that, add {flag} {complaint.value}."


@contextlib.contextmanager
def showing_warnings(paths: Mapping[str, str]) -> Iterator[None]:
    """Print what the package warns of, in the command line's terms. `paths` go by dataset."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: complain("warning", in_command_terms(message, paths))
        yield


@contextlib.contextmanager
def calling(paths: Mapping[str, str]) -> Iterator[None]:
    """Pass on what an estimator raises, too, in those terms."""
    with showing_warnings(paths):
        try:
            yield
        except ValueError as error:
            raise ValueError(in_command_terms(error, paths)) from error


def complain(kind: str, message: str) -> None:
    """Print an error or a warning."""
    tqdm.write(f"{PROGRAM}: {kind}: {visible(message)}", sys.stderr)


@contextlib.contextmanager
def working(title: str) -> Iterator[None]:
    """On a terminal, show the time that a step has taken, if that is long."""
    if not sys.stderr.isatty():
        yield
        return
    done = threading.Event()
    with tqdm(desc=visible(title), bar_format="{desc}: {elapsed}", leave=False, delay=_PATIENCE) as bar:

        def tick() -> None:
            while not done.wait(_PATIENCE / 2):
                bar.update()

        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield
        finally:
            done.set()
            clock.join()
