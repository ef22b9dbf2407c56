import tracemalloc

import numpy as np
import pytest

from sklearn_gctf import TensorFactorizer, limits
from tests.cases import huge_sparse


@pytest.mark.slow
@pytest.mark.parametrize("form", ["plain", "gaps", "stored"])
@pytest.mark.parametrize(
    "rank, options",
    [
        (16, {}),
        (1, {}),
        (16, {"p": 0, "ridge": 1, "link_weight": 3}),
        (9, {"p": 0, "link_weight": 3, "n_init": 3}),
        (16, {"solver": "vb", "link_weight": 3}),
    ],
)
@pytest.mark.long
def test_the_limit_is_at_the_real_peak(rank, options, form, monkeypatch):
    n = 1_000_000 // max(rank, 3)
    x, mask = huge_sparse((n, 50), 2000), {"gaps": (np.arange(n) > 5)[:, None], "stored": "stored"}.get(form)
    x.data[: 50 * (form == "gaps")] = np.nan
    estimator = TensorFactorizer(rank, max_iter=3, tol=0, random_state=0, **options).fit(x, masks=mask)
    tracemalloc.start()
    estimator.fit(x, masks=mask)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    monkeypatch.setattr(limits, "MAX_BYTES", 1.8 * peak)
    estimator.fit(x, masks=mask)
    monkeypatch.setattr(limits, "MAX_BYTES", 0.97 * peak)
    with pytest.raises(ValueError, match="Lower the rank"):
        estimator.fit(x, masks=mask)


def test_folding_in_is_refused_past_the_limit(monkeypatch):
    fitted = TensorFactorizer(16, max_iter=1).fit(np.eye(50))
    monkeypatch.setattr(limits, "MAX_BYTES", 10**7)
    with pytest.raises(ValueError, match="by batches"):
        fitted.transform(huge_sparse((10**5, 50), 10))
