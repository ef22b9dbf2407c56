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

_PATIENCE = 1.0  # seconds

# What the package says of Python, and the same in flags. Any other sentence that speaks of code is left out.
_IN_FLAGS = {
    r"Those figures in `summary_` are NaN, and those": "Those",
    r"See `summary_`; more": "More",
    r'make them zeros, as Table\(unlisted="zero"\) does': "add --unlisted zero",
    r"A Similarity is higher.*": "A similarity is higher for entities that are more alike. Save 1 - distance instead.",
    r"Check `columns`, or leave it out": "Leave it out, or see --kind",
    r"Lower `k`, or narrow them with where=\S+ labels\}": "Lower -k, or narrow them with --where",
    r"Narrow it with where=.*": "Narrow it with --where.",
    r"fit again with warm_start=True": "add them to the main table and fit again",
    r"Make each link 1, as in `values > 0`": "Make each link 1",
    r" for the loss of p=\S+ to be computed": " to compute with",
    r"spell them alike": "spell them alike, or add --match loose",
    r"Add it, with NaN for a gap": "Add it, empty if need be",
    r"If so, drop it": "If so, remove it, or add --totals drop",
    r" \(sklearn_gctf\.limits\.\w+\)": "",
    r"If it is sound, and the machine has the memory, raise the limit": "Load it from Python",
    r"\bobserved cell\b": "known value",
    r"held-out cells": "held-out data",
    r'^Mode ("[^"]*") of': r"\1 in",
}
_CODE = re.compile(r"`|\w=[\"'{\w]|\w\(\w*[\"'.)]|\bpandas\.")


def _in_own_terms(message: str, paths: Mapping[str, str]) -> str:
    """Rewrite one of the package's messages, with files for datasets and flags for arguments."""
    for pattern, replacement in _IN_FLAGS.items():
        message = re.sub(pattern, replacement, message)
    first, *rest = re.split(r"(?<=\.) (?=[A-Z])", message)
    message = " ".join([first, *(sentence for sentence in rest if not _CODE.search(sentence))])
    return re.sub(r'(?<!column )"([^"]*)"', lambda match: paths.get(match[1], match[0]), message)


@contextlib.contextmanager
def calling(paths: Mapping[str, str]) -> Iterator[None]:
    """Pass on what the package raises or warns of, in the command line's terms. `paths` go by dataset."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: complain("warning", _in_own_terms(str(message), paths))
        try:
            yield
        except ValueError as error:
            raise ValueError(_in_own_terms(str(error), paths)) from error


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
