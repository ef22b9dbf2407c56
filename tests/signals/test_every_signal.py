"""What every signal owes the blend: one score for a cell however it is asked for, new entities, and saving."""

import functools
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import Attributes, Table, load_model, save_model
from sklearn_gctf.blend.copies import EntityRows
from sklearn_gctf.data.boxes.events import ORDER
from sklearn_gctf.data.read.given import Given
from sklearn_gctf.signals import kinds
from sklearn_gctf.signals.paths import products
from tests.signals.scenes import SCENES, SCENES_IN_TIME, other_recipes, predictor_of, scene

pytestmark = [pytest.mark.compiled, pytest.mark.filterwarnings("ignore:.*join new entities")]
CASES = [pytest.param(name, marks=() if name in ("tall", "facts") else pytest.mark.long) for name in SCENES]
FIXED = "relation", "day"  # the modes that get no copies
CLOSE = {"rtol": 2e-4, "atol": 2e-5}


@functools.cache
def predictors(name):
    recipes = [replace(one, n_trees=5) if getattr(one, "n_trees", 0) else one for one in other_recipes(scene(name))]
    if name in SCENES_IN_TIME:  # the other scenes cover the rest
        recipes = [one for one in recipes if {"events", "ordered"} & set(type(one).__module__.split("."))]
    return [predictor_of(recipe, scene(name)) for recipe in recipes]


@pytest.mark.long
def test_the_scenes_reach_every_kind_of_signal():
    reached = {type(model.state_.blend.signals[0]) for name in SCENES for model in predictors(name)}
    assert reached == set(kinds.SIGNALS[2:])


@pytest.mark.kernels
@pytest.mark.parametrize("name", CASES)
def test_cells_and_tiles_along_any_axis_agree_and_mirror_images_tie(name, monkeypatch):
    monkeypatch.setattr(products, "_BLOCK_NUMBERS", 8)
    for model in predictors(name):
        blend = model.state_.blend
        box, random = blend.scores.at(None), np.random.default_rng(0)
        assert np.ptp(box) > 0, model.signals_
        for n_cells in (0, 1, 30, 3000):
            cells = np.array([random.integers(size, size=n_cells) for size in box.shape])
            np.testing.assert_allclose(blend.scores.at(cells), box[tuple(cells)], **CLOSE)
        for axis in range(box.ndim):
            points = {other: cells[other, :5] for other in range(box.ndim) if other != axis}
            expected = np.moveaxis(box, axis, -1)[tuple(points.values())]
            np.testing.assert_allclose(blend.scores.tile(points, keep=(axis,)), expected, **CLOSE)
            np.testing.assert_allclose(
                blend.scores.tile(points, {axis: np.array([2, 0])}), expected[:, [2, 0]], **CLOSE
            )
        if blend.layout.undirected:
            np.testing.assert_allclose(box, box.T, **CLOSE)


def with_frame(table, frame):
    options = {"symmetric": table.symmetric, "time": table.time, "order": table.order}
    return Table(frame, table.modes, table.value, table.unlisted, **options)


def copies_of(datasets, mode, labels):
    """Return the data of some fitted entities under new labels, among fitted entities."""
    copies = {}
    for name, dataset in datasets.items():
        if isinstance(dataset, Attributes):
            if dataset.mode == mode:
                copies[name] = Attributes(dataset.frame.loc[labels].rename(index=str.upper), mode)
            continue
        modes = (
            dataset.modes if isinstance(dataset.modes, dict) else dict(zip(dataset.modes, dataset.modes, strict=True))
        )
        parts = [
            dataset.frame[dataset.frame[column].isin(labels)].assign(
                **{column: lambda rows, c=column: rows[c].str.upper()}
            )
            for column in modes
            if modes[column] == mode
        ]
        if parts:
            copies[name] = with_frame(dataset, pd.concat(parts))
    return copies


def needs_sequences(signal):
    """Tell whether a signal reads an item's place among its users' other events, which a new item does not bring."""
    if signal.name == "recurrence" and signal.recipe.measure in ("share", "again"):
        return True
    if signal.name == "sequel":
        return "likeness" not in signal.words
    has_ages = signal.name == "faded" or (signal.name == "recurrence" and signal.recipe.measure != "count")
    return has_ages and signal.schema.timelines["X"].clock == ORDER


def folded(model, datasets, mode, by_label=False):
    return model._view(Given(datasets), None, mode, "error", by_label)


@pytest.mark.parametrize("name", CASES)
def test_a_copy_of_a_fitted_entity_scores_like_it_whatever_comes_with_it(name):
    for model in predictors(name):
        blend = model.state_.blend
        box, layout = blend.scores.at(None), blend.layout
        for axis, mode in enumerate(layout.modes):
            if mode in FIXED or axis != layout.modes.index(mode):
                continue
            labels = model.labels_[mode][[3, 5]]
            pair, alone = (folded(model, copies_of(scene(name), mode, some), mode) for some in (labels, labels[:1]))
            scores = pair.scores.at(None)
            np.testing.assert_allclose(scores.take([0], axis), alone.scores.at(None), **CLOSE)
            expected, kind = box.take([3, 5], axis), blend.signals[0].unwrapped.name
            rows = EntityRows.of(model.state_.schema, model.state_.data.tables, axis, 3)
            if kind != "loops":  # the copy that reasons go by has the entity's own label
                whole = blend.fold_in(rows.copies(np.ones((1, rows.n_rows), bool)), False, 1)
                np.testing.assert_allclose(whole.scores.at(None), alone.scores.at(None), **CLOSE, err_msg=kind)
            if kind == "loops":
                assert not scores.any()
            elif axis and needs_sequences(blend.signals[0]):
                assert np.isfinite(scores).all() and not np.allclose(scores, expected)
            elif kind in ("kernel ridge", "ease", "smooth") or "friends" in model.signals_["datasets"][0]:
                # These give an entity's own cells a part, which its copy has to find again.
                is_unknown = ~np.isin(np.arange(box.size), np.ravel_multi_index(layout.link_index.of({}), box.shape))
                is_unknown = is_unknown.reshape(box.shape).take([3, 5], axis)
                assert np.corrcoef(scores[is_unknown], expected[is_unknown])[0, 1] > 0.75, model.signals_
            elif kind != "boosting" or name != "pairs":
                np.testing.assert_allclose(scores, expected, **CLOSE, err_msg=str(model.signals_))


@pytest.mark.parametrize("name", CASES)
def test_new_entities_on_several_axes_leave_the_fitted_ones_their_scores(name):
    for model in predictors(name):
        layout = model.state_.blend.layout
        modes = list(dict.fromkeys(mode for mode in layout.modes if mode not in FIXED))
        by_mode = [copies_of(scene(name), mode, model.labels_[mode][[3]]) for mode in modes]
        new = {key: dataset for copies in by_mode for key, dataset in copies.items()}
        for key in {"X", "visits", "clicks"} & new.keys():
            frames = [copies[key].frame for copies in by_mode if key in copies]
            new[key] = with_frame(new[key], pd.concat(frames))
        view = folded(model, new, modes if len(modes) > 1 else modes[0], by_label=True)
        box = view.scores.at(None)
        of_fitted = box[tuple(slice(None) if mode in FIXED else slice(1, None) for mode in layout.modes)]
        assert np.isfinite(box).all()
        np.testing.assert_allclose(of_fitted, model.state_.blend.scores.at(None), **CLOSE)


@pytest.mark.parametrize("name", CASES)
def test_a_saved_or_pickled_signal_answers_alike_for_known_unseen_and_new_entities(name, tmp_path):
    for model in predictors(name):
        layout = model.state_.blend.layout
        cells = pd.DataFrame(
            {axis: of_axis.labels[[1, 2, 0]] for axis, of_axis in zip(layout.axes, layout.entities, strict=True)}
        )
        link = cells.iloc[0].copy()
        cells.iloc[1, 0] = cells.iloc[2, 1] = "never seen"
        new = copies_of(scene(name), layout.modes[0], layout.entities[0].labels[:2])

        def answers(predictor, cells=cells, new=new, link=link, mode=layout.modes[0]):
            scores = predictor.predict_links(cells=cells, unknown="average")
            return [*scores, *predictor.predict_links(new, mode=mode).ravel(), *predictor.explain(link)["score"]]

        save_model(model, tmp_path / "model.npz")
        expected = answers(model)
        assert np.isfinite(expected).all() and model.signals_["signal"][0] in set(model.explain(link)["term"])
        for twin in (load_model(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))):
            np.testing.assert_array_equal(answers(twin), expected)
