"""Sort, search and shuffle long arrays, as NumPy would but several times sooner."""

import math

import numpy as np

from sklearn_gctf._typing import Array
from sklearn_gctf.jit.cache import compiled, kernel

_LONG = 2**17  # a shorter array is not worth compiling for
_DIGIT_BITS, _BLOCK = 12, 2**16


def sort(keys: Array, n_bits: int, n_sorted: int = 0) -> Array:
    """Sort int64 keys from 0 to `2 ** n_bits`, whose lowest `n_sorted` bits are in order. They are overwritten.

    This is a radix sort. NumPy's own uses instructions that are very slow on some of AMD's processors.
    """
    if len(keys) < _LONG:
        keys.sort()
        return keys
    n_passes = math.ceil((n_bits - n_sorted) / _DIGIT_BITS)
    width = math.ceil((n_bits - n_sorted) / max(n_passes, 1))
    spare = np.empty_like(keys)
    for n in range(n_passes):
        _deal(spare, keys, np.zeros(2**width, np.int64), n_sorted + n * width)
        keys, spare = spare, keys
    return keys


@kernel("writes(int64), reads(int64), writes(int64), int64")
def _deal(out: Array, keys: Array, places: Array, shift: int) -> None:
    """Sort keys by one digit: count each digit, turn the counts into starts, and deal the keys out."""
    mask, start = len(places) - 1, 0
    for n in range(len(keys)):
        places[keys[n] >> shift & mask] += 1
    for digit in range(len(places)):
        places[digit], start = start, start + places[digit]
    for n in range(len(keys)):
        digit = keys[n] >> shift & mask
        out[places[digit]] = keys[n]
        places[digit] += 1


def positions(ordered: Array, wanted: Array) -> Array:
    """Return where each key is among some sorted ones, or -1. Many that are sorted too are found in one pass."""
    if len(wanted) < max(_LONG, len(ordered) // 8) or (wanted[:-1] > wanted[1:]).any():
        places = np.minimum(np.searchsorted(ordered, wanted), len(ordered) - 1)
        return np.where(ordered[places] == wanted, places, -1)
    places = np.empty_like(wanted)
    _merge(places, ordered, wanted)
    return places


@kernel("writes(int64), reads(int64), reads(int64)")
def _merge(places: Array, ordered: Array, wanted: Array) -> None:
    at = 0
    for n in range(len(wanted)):
        while at < len(ordered) - 1 and ordered[at] < wanted[n]:
            at += 1
        places[n] = at if ordered[at] == wanted[n] else -1


def shuffle(random: np.random.Generator, *columns: Array) -> None:
    """Put some columns in the order of `random.permutation`, in place.

    NumPy waits for memory at each swap. Here its draws are made first, so that entries can be fetched ahead.
    """
    last = len(columns[0]) - 1
    if not _LONG <= last < 2**32:
        order = random.permutation(last + 1)
        for column in columns:
            column[:] = column[order]
        return
    partners, count = np.empty(_BLOCK, np.int64), np.zeros(1, np.int64)
    while last:
        _accept(partners, count, random.integers(2**32, size=min(last, _BLOCK), dtype=np.uint32), last)
        for column in columns:
            compiled(f"entry = {column.dtype.name}\n{_SWAP}")(column, partners[: count[0]], last)
        last -= int(count[0])


@kernel("writes(int64), writes(int64), reads(uint32), int64")
def _accept(partners: Array, count: Array, words: Array, last: int) -> None:
    # Each place, from the last, takes the first word whose low bits are not past it.
    mask, n_accepted = 0xFFFFFFFF, 0
    for n in range(len(words)):
        while mask >> 1 >= last - n_accepted:
            mask = mask >> 1
        partners[n_accepted] = words[n] & mask
        n_accepted += 1 if partners[n_accepted] <= last - n_accepted else 0
    count[0] = n_accepted


_SWAP = """\
SIGNATURE = (writes(entry), reads(int64), int64)

def kernel(column, partners, last):
    for n in range(len(partners)):
        prefetch(column, partners[min(n + 32, len(partners) - 1)])
        column[last - n], column[partners[n]] = column[partners[n]], column[last - n]
"""
