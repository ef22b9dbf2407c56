import numpy as np
import pandas as pd
import pytest

from sklearn_gctf import CoupledTensorFactorizer, Table
from sklearn_gctf.data.read.datasets import read_dataset
from sklearn_gctf.engines.base import Request
from sklearn_gctf.engines.sparse import ListEngine
from sklearn_gctf.jit import cache
from sklearn_gctf.losses import Beta
from sklearn_gctf.model import parse
from tests.cases import MODELS, run_python


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_log_and_exp_are_accurate_and_keep_a_nan(dtype):
    kernel = cache.compiled(f"""
SIGNATURE = (writes({dtype}, 2), reads({dtype}))
def kernel(out, x):
    for n in range(len(x)):
        out[0, n], out[1, n] = log(x[n]), exp(-x[n])
""")
    x = np.append(np.geomspace(1e-30, 80, 5000), np.nan).astype(dtype)
    out = np.empty((2, len(x)), dtype)
    kernel(out, x)
    np.testing.assert_allclose(out, [np.log(x), np.exp(-x)], rtol=100 * np.finfo(dtype).eps)


def test_a_tucker_core_is_contracted_outside_the_loop_over_cells():
    box = read_dataset("X", np.ones((9, 9, 30)), np.random.default_rng(0).random((9, 9, 30)) < 0.2).local.to_list()
    engine = ListEngine(parse(MODELS["tucker"])[0].product([(9, 8), (9, 8), (30, 8), (8, 8, 8)]), box, Beta(1), 1)
    for position in range(4):
        nest = engine._loop(position)._nest
        (core,) = (step for step in nest.chain if not step.operand.axes)
        assert [step.level for step in nest.chain if step.operand.axes] == [0, 1, 2] and core.level <= 0
        assert "for node2" in engine.source(Request(position))


@pytest.mark.compiled
def test_no_name_or_label_reaches_generated_source():
    frame = pd.DataFrame({"secret a": ["secret 1", "secret 2"], "secret b": ["secret 3", "secret 4"]})
    model = "secret[`secret a`, `secret b`] = secret_f[`secret a`, secret_r] * secret_g[`secret b`, secret_r]"
    for p in (0.5, 1):
        CoupledTensorFactorizer(2, model=model, p=p, max_iter=1).fit(
            Table(frame, list(frame), unlisted="missing")
        ).top_links()
    assert cache._kernels and not any("secret" in source for source in cache._kernels)


@pytest.mark.slow
def test_bounds_checking_covers_the_vector_loads():
    """CI runs the kernel tests in this mode, which would prove nothing if these loads escaped it."""
    code = """
        import numpy as np
        from sklearn_gctf.jit.cache import compiled
        source = "load, _ = vectors(float64, 4)\\nSIGNATURE = (writes(float64),)\\n"
        source += "def kernel(x): x[0] = total(load(x, 1))"
        try:
            compiled(source)(np.zeros(5)[:4])
        except IndexError:
            print("caught")
    """
    assert run_python(code, SKLEARN_GCTF_KERNELS="checked") == "caught"
