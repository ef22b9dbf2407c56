"""Randomness that never touches NumPy's global state."""

import numbers
from typing import Any

import numpy as np

from sklearn_gctf.errors import InputError


def draw_seed(random_state: Any) -> int:
    """Turn a `random_state` into a seed. An int and a `RandomState` of that int give the same one."""
    if random_state is None or (isinstance(random_state, numbers.Integral) and 0 <= int(random_state) < 2**32):
        random_state = np.random.RandomState(None if random_state is None else int(random_state))
    if not isinstance(random_state, np.random.RandomState | np.random.Generator):
        raise InputError(
            f"`random_state` must be None, an int from 0 to 2**32 - 1 or a NumPy generator, not {random_state!r}.",
            option="random_state",
        )
    return int.from_bytes(random_state.bytes(8), "little")


def generator(random_state: Any) -> np.random.Generator:
    """Return a generator seeded from a `random_state`."""
    return np.random.default_rng(draw_seed(random_state))
