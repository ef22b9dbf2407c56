"""The half-lives that are tried, and their words."""

from sklearn_gctf._text import count
from sklearn_gctf.data.boxes.events import ORDER
from sklearn_gctf.data.timeline import Timeline

SLOW, MIDDLING, FAST = range(3)

_IN_SPANS = 1 / 4, 1 / 16, 1 / 64
STEPS = 12.0, 3.0, 0.7
"""The half-lives in an entity's own steps."""


def half_life_at(speed: int, timeline: Timeline) -> float:
    """Return a half-life that suits a table's span."""
    return STEPS[speed] if timeline.clock == ORDER else _IN_SPANS[speed] * timeline.span


def fading_in_words(half_life: float, timeline: Timeline, in_steps: bool = False) -> str:
    """Write "halving every 3 days"."""
    if in_steps or timeline.clock == ORDER:
        return f"halving every {count(int(half_life), 'step') if half_life % 1 == 0 else f'{half_life:g} steps'}"
    return f"halving every {timeline.length_in_words(half_life)}"
