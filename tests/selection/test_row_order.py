"""With one seed, the order of a labelled dataset's rows changes no prediction."""

import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import Attributes, CoupledTensorFactorizer, Similarity, Table, read_table
from tests.cases import ROOT
from tests.selection.planted import listed, long, quick, world

pytestmark = [pytest.mark.compiled, pytest.mark.filterwarnings("ignore:Nothing beat")]
ESTIMATORS = {
    "predictor": quick,
    "factorizer": lambda: CoupledTensorFactorizer(3, p=0, signed=True, max_iter=9, random_state=0),
}


def shuffled(frame):
    return frame.sample(frac=1, random_state=0)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_sample_films_may_be_shuffled(estimator):
    ratings, films = (read_table(ROOT / "docs" / "samples" / name) for name in ("ratings.csv", "films.csv"))

    def predict(ratings, films):
        target = Table(ratings, ["user", "film"], "rating", unlisted="missing")
        return ESTIMATORS[estimator]().fit({"ratings": target, "films": Attributes(films, "film")}).predict_links()

    np.testing.assert_array_equal(predict(shuffled(ratings), shuffled(films)), predict(ratings, films))


def many_numbers():
    return pd.DataFrame(world().tastes.to_numpy() @ np.random.default_rng(0).normal(size=(4, 40)), world().users)


def alike():
    return pd.DataFrame(np.exp(np.corrcoef(world().tastes)), world().users, world().users.rename("other"))


SIDES = {
    "numbers with a kernel": (many_numbers, lambda frame: Attributes(frame, "user")),
    "flags": (lambda: world().tags, lambda frame: Attributes(frame, "user")),
    "sparse flags": (lambda: (world().tags * 1).astype("Sparse[int]"), lambda frame: Attributes(frame, "user")),
    "a square similarity": (alike, lambda frame: Similarity(frame, "user")),
    "a similarity of pairs": (lambda: long(alike()), lambda frame: Similarity(frame, "user")),
    "a wide table": (lambda: world().tastes.rename_axis(columns="direction"), lambda frame: frame),
    "tags": (lambda: listed(world().tags, ["user", "tag"]), lambda frame: Table(frame, ["user", "tag"])),
}


@pytest.mark.parametrize("side", SIDES)
def test_any_side_data_may_be_shuffled(side):
    frame, wrap = SIDES[side][0](), SIDES[side][1]
    links = Table(listed(world().links, ["user", "item"]), ["user", "item"])
    first, second = (quick().fit({"links": links, "side": wrap(rows)}) for rows in (frame, shuffled(frame)))
    np.testing.assert_array_equal(first.predict_links(), second.predict_links())
