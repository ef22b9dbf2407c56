"""Bring the content of an older file up to the present format, one version at a time."""

from collections.abc import Callable
from typing import Any

Content = dict[str, Any]


def _from_version_1(content: Content) -> None:
    # Such a model does not know whether its graph was undirected, so its top lists stay as they were.
    content["fitted"] |= {"undirected": (), "took_masks": False}
    if "progress" in content:
        content["progress"]["fingerprints"] = None


_STEPS: dict[int, Callable[[Content], None]] = {1: _from_version_1}

VERSION = len(_STEPS) + 1


def migrate(content: Content, version: int) -> Content:
    """Change the content of a file of some version, in place, to that of the present one."""
    for step in range(version, VERSION):
        _STEPS[step](content)
    return content
