"""Plain words for modes, entities and scores."""

import re

from sklearn_gctf._text import count
from sklearn_gctf.blend.naming import noun
from sklearn_gctf.blend.state import FittedPredictor
from sklearn_gctf.problem.task import Task


def plural(mode: str) -> str:
    """Turn "movieId" into "movies"."""
    word = noun(mode)
    if word.endswith(("ss", "x", "ch", "sh")):
        return f"{word}es"
    return f"{word[:-1]}ies" if re.search("[^aeiou]y$", word) else word.removesuffix("s") + "s"


def how_many(n: int, mode: str) -> str:
    """Write "8,552 movies"."""
    return count(n, noun(mode), plural(mode))


def joined(words: list[str]) -> str:
    """Write "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def cell_word(predictor: FittedPredictor) -> str:
    """Return what one cell of the target is called."""
    return "pair" if len(predictor.schema.layout().shape) == 2 else "case"


def prediction(task: Task, value: float) -> str:
    """Write a score in the terms of the task."""
    if task.kind == "links" and not task.is_ranking:
        if value > 0.99:
            return "over 99% likely"
        return "under 1% likely" if value < 0.01 else f"{value:.0%} likely"
    return {"links": "score", "counts": "expected count", "values": "predicted"}[task.kind] + f" {_short(value)}"


def _short(value: float) -> str:
    return f"{value:.2f}" if 0.1 <= abs(value) < 10 else figure(value)


def percent(share: float) -> str:
    """Write a share in whole percent; below one in ten, with a decimal. Only all is 100%."""
    if 0 < share < 0.095:
        return f"{share:.1%}"
    return f"{min(share, 0.99) if share < 1 - 1e-9 else share:.0%}"


def figure(value: float) -> str:
    """Write a number to about three digits, without an exponent where people would use none."""
    if 100 <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value:.3f}" if 0.001 <= abs(value) < 10 else f"{value:.3g}"
