"""Bring the content of an older file up to the present format, one version at a time.

A step works on plain values alone, so that no later change to the package's classes can alter what it does.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

Content = dict[str, Any]


def _from_version_1(content: Content) -> None:
    # Such a model does not know whether its graph was undirected, so its top lists stay as they were.
    content["fitted"] |= {"undirected": (), "took_masks": False}
    if "progress" in content:
        content["progress"]["fingerprints"] = None


def _from_version_2(content: Content) -> None:
    """Turn a `LinkPredictor`'s unfitted model into a schema, and its members into signals. A factorizer stays."""
    if content["estimator"] != "LinkPredictor":
        return
    old = content["fitted"]
    schema = _schema_of_layout(old["layout"])
    candidates, profile = old.get("candidates", ()), old.get("profile")
    shared_known: dict[str, list[Any]] = {}
    signals = []
    for number, (parameters, fitted) in enumerate(old["members"]):
        benefit = candidates[number]["benefit"] if candidates else 0
        signals.append(("factors", {"parameters": parameters, **_signal_of_member(fitted, old, benefit, shared_known)}))
    content["fitted"] = {
        "schema": schema,
        "task": old["task"],
        "signals": signals,
        "is_new": old["is_new"],
        "plan": {
            "recipes": [_recipe_of_candidate(candidate) for candidate in candidates],
            "weights": {
                "new_modes": tuple(old["is_new"]),
                "slopes": old["weights"],
                "intercepts": old["intercepts"],
                "shares": old["shares"],
            },
            "seed": old["members"][0][0]["random_state"],
            "summary": old["summary"],
            "gains": profile["gains"] if profile else [],
            "is_sampled": bool(profile and profile["is_sampled"]),
        },
        "profile": profile and {"datasets": profile["datasets"], "names": profile["names"]},
    }


def _schema_of_layout(layout: Content) -> Content:
    kept = "target", "column_names", "entities", "links", "undirected", "took_masks", "unused"
    return {key: layout[key] for key in kept} | {
        "modes": layout["model"]["modes"],
        "axes": {dataset: axes for dataset, axes, _ in layout["model"]["equations"]},
        "known": tuple(layout["known"]),
        "encoders": layout.get("encoders", {}),
    }


def _signal_of_member(
    fitted: Content, predictor: Content, benefit: float, shared_known: dict[str, list[Any]]
) -> Content:
    """Give a member the sources and terms that it uses, and take out its copies of the labels and the links."""
    model, known = fitted["model"], fitted["known"]
    borrowed = {mode for dataset, _, _ in model["equations"] for mode in model["modes"][dataset]}
    record = {key: value for key, value in fitted.items() if key != "links"}
    record["entities"] = {mode: parts for mode, parts in fitted["entities"].items() if mode not in borrowed}
    record["known"] = {name: _first_equal(factor, shared_known.setdefault(name, [])) for name, factor in known.items()}
    return {
        "fitted": record,
        "sources": [
            (source | {"strength": source["strength"] or benefit}, encoder)
            for source, encoder in predictor["sources"]
            if source["name"] in known
        ],
        "terms": [term for term in predictor["terms"] if term["name"] in known],
    }


def _first_equal(factor: Any, earlier: list[Any]) -> Any:
    """Return an earlier member's copy of a known factor (an array, or a tuple of them), or else note this one."""

    def arrays_of(record: Any) -> list[Any]:
        return [np.asarray(part) for part in (record if isinstance(record, tuple) else [record])]

    for other in earlier:
        pairs = zip(arrays_of(factor), arrays_of(other), strict=False)
        if all(mine.dtype == theirs.dtype and np.array_equal(mine, theirs) for mine, theirs in pairs):
            return other
    earlier.append(factor)
    return factor


def _recipe_of_candidate(candidate: Content) -> Content:
    """Name the states that version 2 wrote as a width of 0, a ridge of None, or an infinite one."""
    has_rows = candidate["width"] > 0
    has_built_rows, has_biases = candidate["built"] != math.inf, candidate["bias"] != math.inf
    return {
        "loss": candidate["loss"],
        "width": candidate["width"] if has_rows else 1,
        "alone_ridge": candidate["alone"] or 1,
        "free_ridge": candidate["free"],
        "built_ridge": candidate["built"] if has_built_rows else 1,
        "bias_ridge": candidate["bias"] if has_biases else 2,
        "link_weight": candidate["link_weight"],
        "sweeps": candidate["sweeps"],
        "doubtful_strength": candidate["benefit"],
        "has_rows": has_rows,
        "has_biases": has_biases,
        "has_known_factors": has_rows and has_built_rows,
        "has_automatic_ridges": candidate["alone"] is None,
        "is_coupled": candidate["is_coupled"],
    }


_STEPS: dict[int, Callable[[Content], None]] = {1: _from_version_1, 2: _from_version_2}

VERSION = len(_STEPS) + 1


def migrate(content: Content, version: int) -> Content:
    """Change the content of a file of some version, in place, to that of the present one."""
    for step in range(version, VERSION):
        _STEPS[step](content)
    return content
