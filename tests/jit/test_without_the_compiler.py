"""Where kernels cannot be compiled, a fit gives the same results, with one warning."""

import compileall
import ctypes
import json
import shutil
import sys

import numpy as np
import pytest

from sklearn_gctf import LinkPredictor, TensorFactorizer
from sklearn_gctf.jit import cache
from tests.cases import ROOT, run_python
from tests.signals.scenes import scene

pytestmark = pytest.mark.compiled

FIT = """
import json, warnings
import numpy as np
from sklearn_gctf import TensorFactorizer
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    counts = np.random.default_rng(0).poisson(0.5, (30, 20))
    models = [TensorFactorizer(rank, max_iter=5, tol=0, random_state=0).fit(counts) for rank in (2, 3)]
    scores = models[1].top_links(5)["score"].tolist()
print(json.dumps([scores, [str(warning.message) for warning in caught]]))
"""


def assert_same_with_one_warning(preamble, words):
    (scores, messages), (expected, none) = (json.loads(run_python(code + FIT)) for code in (preamble, ""))
    np.testing.assert_allclose(scores, expected, rtol=1e-6)
    assert not none and len(messages) == 1 and words in messages[0]


@pytest.mark.slow
def test_memory_that_cannot_be_both_written_and_run_ends_no_process():
    set_mdwe, get_mdwe = 65, 66
    if sys.platform == "linux" and ctypes.CDLL(None).prctl(get_mdwe, 0, 0, 0, 0) >= 0:
        preamble = f"import ctypes; assert ctypes.CDLL(None).prctl({set_mdwe}, 1, 0, 0, 0) == 0"
    else:  # only Linux from 6.3 lets a process forbid it, so elsewhere LLVM's check is made to fail
        preamble = "import llvmlite.binding, unittest.mock\n"
        preamble += "llvmlite.binding.check_jit_execution = unittest.mock.Mock(side_effect=PermissionError(13, 'no'))"
    assert_same_with_one_warning(preamble, "Kernels cannot be compiled here")


@pytest.mark.slow
def test_bytecode_alone_can_fit(tmp_path):
    package = shutil.copytree(ROOT / "sklearn_gctf", tmp_path / "sklearn_gctf", ignore=lambda *_: ["__pycache__"])
    compileall.compile_dir(package, quiet=2, legacy=True)
    for source in package.rglob("*.py"):
        source.unlink()
    assert_same_with_one_warning(f"import sys; sys.path.insert(0, {str(tmp_path)!r})", "without its .py files")


def with_and_without(monkeypatch, fit):
    expected = fit()
    monkeypatch.setattr(cache, "_obstacle", lambda: "a test")
    monkeypatch.setattr(cache, "_warned", {})
    with pytest.warns(UserWarning, match="a test"):
        return fit(), expected


@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize(
    "options",
    [{"p": 0}, {"p": 1, "link_weight": 3}, {"p": 1.5}, {"loss": "logistic"}, {"loss": "squared", "link_weight": 3}],
    ids=str,
)
def test_numpy_takes_the_same_sweeps(monkeypatch, options, has_gaps):
    random = np.random.default_rng(0)
    links = 1.0 * (random.random((20, 15)) < 0.2)
    links[(random.random(links.shape) < 0.3) & has_gaps] = np.nan
    weights = random.choice([1, 1, 2], links.shape)
    # Which solver takes a sweep depends on the route, so these are left to converge.
    model = TensorFactorizer(2, ridge=1, max_iter=300, tol=1e-12, random_state=0, **options)
    found, expected = with_and_without(monkeypatch, lambda: model.fit(links, cell_weights=weights).loss_)
    assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.filterwarnings("ignore::sklearn_gctf.errors.InputWarning")
@pytest.mark.parametrize("name", ["tall", "undirected"])
def test_a_predictor_gives_the_same_scores(monkeypatch, name):
    model = LinkPredictor(effort="quick", random_state=0)
    found, expected = with_and_without(monkeypatch, lambda: model.fit(scene(name)).predict_links())
    np.testing.assert_allclose(found, expected, atol=0.03)
