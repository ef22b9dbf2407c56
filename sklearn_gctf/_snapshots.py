"""An estimator as it is at one moment, which no later fit changes."""

from typing import TypeVar

Estimator = TypeVar("Estimator")


def as_it_stands(estimator: Estimator) -> Estimator:
    """Return a twin with the same attributes. A fit gives its estimator a new dict of them, and leaves the old one."""
    twin = object.__new__(type(estimator))
    twin.__dict__ = estimator.__dict__
    return twin
