"""Attributes that are computed on first use."""

from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING, Any

__all__ = ["PicklesFields", "cached_property"]

if TYPE_CHECKING:
    from functools import cached_property  # noqa: TID251
else:

    class cached_property:
        """`functools.cached_property` without its lock.

        Up to Python 3.11 that is one lock for all instances, so a child that is forked while another thread holds it
        waits for ever. Here two threads may both compute the value, and both get the first.
        """

        def __init__(self, function: Callable[[Any], Any]) -> None:
            self._function = function
            self.__doc__ = function.__doc__

        def __set_name__(self, owner: type, name: str) -> None:
            self._name = name

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self._name, self._function(instance))


class PicklesFields:
    """A dataclass whose pickle holds its fields, and nothing that it has cached."""

    def __getstate__(self: Any) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}
