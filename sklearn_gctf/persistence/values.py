"""Python values as JSON, with their types. Arrays go into a list, and the JSON holds their number.

Whatever is not null, a boolean, an int or a string is a pair `[tag, content]`. Reading a value only ever
calls the constructors named here.
"""

import datetime
import decimal
import uuid
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array
from sklearn_gctf.data.labels.ids import exact_index


class _Kind(NamedTuple):
    """A type, as plainer values and back."""

    type: Any
    apart: Callable[[Any], Any]
    together: Callable[[Any], Any]


def _zone(zone: Any) -> str | int | None:
    """Name a time zone, or give its fixed offset in seconds."""
    if zone is None or zone.utcoffset(None) is not None:
        return None if zone is None else int(zone.utcoffset(None).total_seconds())
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name is None:
        raise TypeError(f'the time zone {zone!r} has no name; convert it, as with tz_convert("UTC")')
    return str(name)


def _in_zone(times: Any, zone: str | int | None) -> Any:
    if zone is None:
        return times
    fixed_or_named = datetime.timezone(datetime.timedelta(seconds=zone)) if isinstance(zone, int) else zone
    return times.tz_localize("UTC").tz_convert(fixed_or_named)


def _utc(times: Any) -> list[Any]:
    return [(times if times.tz is None else times.tz_convert(None)).to_numpy(), _zone(times.tz)]


def _plain_index(index: pd.Index) -> Any:
    return index.to_numpy() if isinstance(index.dtype, np.dtype) and index.dtype != object else index.tolist()


def _random_state(state: dict[str, Any]) -> np.random.RandomState:
    return np.random.RandomState(_generator(state).bit_generator)


def _generator(state: dict[str, Any]) -> np.random.Generator:
    kinds = np.random.MT19937, np.random.PCG64, np.random.PCG64DXSM, np.random.Philox, np.random.SFC64
    bits: Any = {kind.__name__: kind for kind in kinds}[state["bit_generator"]](0)
    # NumPy does not check these positions, and would read past its buffers.
    if not (0 <= state["state"].get("pos", 0) <= 624 and 0 <= state.get("buffer_pos", 0) <= 4):
        raise ValueError("the state of `random_state` is out of range")
    bits.state = state
    return np.random.Generator(bits)


# The first type that matches is used, so subclasses come first.
_KINDS = {
    "float": _Kind(float, lambda x: repr(float(x)), float),
    "scalar": _Kind(np.generic, np.asarray, lambda array: array[()]),
    "tuple": _Kind(tuple, list, tuple),
    "dict": _Kind(Mapping, lambda d: [list(d), list(d.values())], lambda d: dict(zip(*d, strict=True))),
    "bytes": _Kind(bytes, bytes.hex, bytes.fromhex),
    "decimal": _Kind(decimal.Decimal, str, decimal.Decimal),
    "uuid": _Kind(uuid.UUID, str, uuid.UUID),
    "na": _Kind(type(pd.NA), lambda _: None, lambda _: pd.NA),
    "nat": _Kind(type(pd.NaT), lambda _: None, lambda _: pd.NaT),
    "timestamp": _Kind(
        datetime.datetime, lambda t: _utc(pd.Timestamp(t)), lambda t: _in_zone(pd.Timestamp(t[0]), t[1])
    ),
    "date": _Kind(datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": _Kind(datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "timedelta": _Kind(datetime.timedelta, lambda t: pd.Timedelta(t).to_numpy(), pd.Timedelta),
    "period": _Kind(pd.Period, lambda t: [t.ordinal, t.freqstr], lambda t: pd.Period(ordinal=t[0], freq=t[1])),
    "interval": _Kind(pd.Interval, lambda i: [i.left, i.right, i.closed], lambda i: pd.Interval(*i)),
    "range index": _Kind(pd.RangeIndex, lambda i: [i.start, i.stop, i.step], lambda i: pd.RangeIndex(*i)),
    "time index": _Kind(pd.DatetimeIndex, _utc, lambda t: _in_zone(pd.DatetimeIndex(t[0]), t[1])),
    "index": _Kind(pd.Index, _plain_index, exact_index),
    "random state": _Kind(np.random.RandomState, lambda r: r.get_state(legacy=False), _random_state),
    "generator": _Kind(np.random.Generator, lambda r: r.bit_generator.state, _generator),
}


def encode(value: Any, arrays: dict[int, tuple[int, Array]]) -> Any:
    """Return a value's JSON form, and add its arrays to `arrays`: by identity, each with its number."""
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, list):
        return ["list", [encode(item, arrays) for item in value]]
    for tag, kind in _KINDS.items():
        if isinstance(value, kind.type):
            return [tag, encode(kind.apart(value), arrays)]
    if not hasattr(value, "__array__"):
        raise TypeError(f"{value!r:.80} is a {type(value).__name__}; use text, numbers, dates or tuples of them")
    array = np.asarray(value)
    if array.dtype.hasobject:
        return encode(array.tolist(), arrays)
    # An array that several parts of a model share is written once, and is shared again when it is read.
    number, _ = arrays.setdefault(id(array), (len(arrays), array))
    return ["array", number]


def decode(stored: Any, arrays: Sequence[Array]) -> Any:
    """Rebuild a value."""
    if not isinstance(stored, list):
        return stored
    tag, content = stored
    if tag == "array":
        return arrays[content]
    if tag == "list":
        return [decode(item, arrays) for item in content]
    return _KINDS[tag].together(decode(content, arrays))
