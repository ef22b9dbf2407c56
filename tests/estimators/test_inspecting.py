import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import TensorFactorizer
from tests.cases import MODELS, make_case, paper_fit


@pytest.mark.parametrize("model", [*MODELS.values(), "X[i, j] = a[i] * b[j]"])
def test_components_add_up_to_the_score(model):
    fitted = paper_fit(model, *make_case(model))
    best = fitted.top_links(1)
    for link in (best, best.iloc[0], tuple(best.iloc[0, :-1].astype(int)), best.iloc[0].to_dict()):
        parts = fitted.explain(link)
        assert parts["score"].sum() == pytest.approx(best["score"].item()) and parts["score"].is_monotonic_decreasing
    assert fitted.component_shares()["score"].sum() == pytest.approx(fitted.predict_links().sum())


def test_a_component_is_the_product_of_its_columns():
    fitted = paper_fit(MODELS["cp"], *make_case(MODELS["cp"]))
    A, B, C = fitted.factors_.values()
    np.testing.assert_allclose(fitted.explain((1, 2, 3)).sort_values("r")["score"], A[1] * B[2] * C[3])
    with pytest.raises(ValueError, match="one cell"):
        fitted.explain(fitted.top_links(2))


def test_top_entities_are_labelled():
    frame = pd.DataFrame(np.ones((3, 2)), pd.Index(list("xyz"), name="word"))
    start = {"word": [[1, 5], [3, 4], [2, 6]], "X_1": np.ones((2, 2))}
    found = TensorFactorizer(2, init=start, max_iter=0).fit(frame).top_entities("word", 2)
    assert found.to_dict("list") == {"component": [0, 0, 1, 1], "word": list("yzzx"), "loading": [3, 2, 6, 5]}
