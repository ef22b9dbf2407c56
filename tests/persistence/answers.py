"""Ask a saved `LinkPredictor` all that a later release must answer alike.

Beside each saved predictor is a JSON file with the `questions`, and the `answers` of the release that saved it.
"""

import json
import re

import pandas as pd
import pytest

import sklearn_gctf

NUMBER = re.compile(r"(-?\d+\.\d+)")


def datasets_of(described):
    """Build datasets from the names of their classes, their columns and their arguments."""
    return {
        name: getattr(sklearn_gctf, kind)(pd.DataFrame(columns), **arguments)
        for name, (kind, columns, arguments) in described.items()
    }


def plain(frame):
    return json.loads(frame.to_json(orient="values", double_precision=15))


def parts_by_name(explanation):
    """Parts of equal size may come in either order."""
    names = explanation[["term", "dataset", "attribute"]].fillna("").astype(str).agg(" | ".join, axis=1)
    return dict(zip(names, explanation["score"], strict=True))


def answers_of(model, questions, folder):
    new = {"X": datasets_of(questions["new"]), "mode": questions["mode"]}
    top = model.top_links(2, per=questions["per"])
    stranger = top.iloc[:1, :-1].astype(object)
    stranger.iloc[0, 0] = "never seen"
    model.report(folder / "report.html")
    page = (folder / "report.html").read_text("utf-8")
    page = page[page.index("<main>") : page.index("<footer")]
    answers = {
        "task": model.task_,
        "labels": {mode: labels.tolist() for mode, labels in model.labels_.items()},
        "summary": plain(model.summary_),
        "members": [[weight, member.model, plain(member.top_links(2))] for weight, member in model.members_],
        "scores": model.predict_links().ravel()[::7].tolist(),
        "stranger": model.predict_links(cells=stranger, unknown="average").tolist(),
        "top": plain(top),
        "explanations": [parts_by_name(model.explain(top.iloc[row])) for row in (0, -1)],
        "new scores": model.predict_links(**new).ravel().tolist(),
        "new top": plain(model.top_links(3, **new)),
        "report": [float(part) if NUMBER.fullmatch(part) else part for part in NUMBER.split(page)],
    }
    if model.state_.data is not None:
        has_intervals = model.task_.startswith(("values", "counts"))
        answers |= {
            "gains": plain(model.gains_),
            "reason": model.reasons(top.iloc[0], 1)["because"].tolist(),
            "intervals": has_intervals and plain(model.predict_interval(pd.concat([top, stranger]), unknown="average")),
            "evaluation": plain(sklearn_gctf.evaluate(model, top[::3].rename(columns={"score": "value"}))[:1]),
        }
    return json.loads(json.dumps(answers))


def gist_of(report):
    """Return a page's figures of the model and of the baseline, and each recommendation with its score."""
    page = "".join(part if isinstance(part, str) else f"{part:f}" for part in report)
    quality = re.search('<section id="quality">.*?</section>', page, re.S)[0]
    figures = re.findall(r'(?:This model|Simple rule)</bdi><span class="figure">([^<]*)', quality)
    picks = re.findall(r'<p><strong><bdi>(.*?)</bdi>.*?<span class="note">(.*?)</span>', page)
    assert figures and (picks or "Nothing is left to recommend" in page)
    return [float(part) if NUMBER.fullmatch(part) else part for part in NUMBER.split(str([figures, picks]))]


def assert_alike(got, expected, tolerance):
    """Compare nested answers: floats within a tolerance, and all else exactly."""
    if isinstance(expected, dict):
        assert got.keys() == expected.keys()
        for key in expected:
            assert_alike(got[key], expected[key], tolerance)
    elif isinstance(expected, list):
        for one, other in zip(got, expected, strict=True):
            assert_alike(one, other, tolerance)
    elif isinstance(expected, float):
        assert got == pytest.approx(expected, rel=tolerance, abs=tolerance)
    else:
        assert got == expected
