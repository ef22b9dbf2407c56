import functools
import os

import pytest

from sklearn_gctf.datasets import make_coupled_links
from sklearn_gctf.engines import choice
from sklearn_gctf.engines.sparse import engine as list_engine
from sklearn_gctf.jit import cache
from sklearn_gctf.jit.language import interpreted
from tests.cases import forcing

FEW_CELLS = 220
VALUES = 12  # where a generated kernel takes the values of its cells


@pytest.fixture(params=list(choice.ROUTES))
def route(request, monkeypatch):
    monkeypatch.setattr(choice, "choose_route", forcing(request.param))
    return request.param


def _compiled_unless_tiny(source):
    plain = functools.cache(functools.partial(interpreted, source))
    return lambda *arguments: (plain() if len(arguments[VALUES]) <= FEW_CELLS else cache.compiled(source))(*arguments)


@pytest.fixture(autouse=True)
def _compiling(request, monkeypatch):
    """Compile little: each equation, loss and request has a kernel of its own, which takes a twentieth of a second."""
    if request.node.get_closest_marker("interpreted"):
        monkeypatch.setattr(cache, "is_interpreting", True)
    elif not any(map(request.node.get_closest_marker, ("kernels", "compiled"))):
        monkeypatch.setattr(list_engine, "compiled", _compiled_unless_tiny)


@pytest.fixture
def data():
    return make_coupled_links((30, 20, 4), rank=3, n_places=12, n_features=8, density=0.15)


def pytest_make_parametrize_id(val, argname):
    """Keep a file's bytes out of the ids. Packed files hold times, and every worker must collect the same ids."""
    return argname if isinstance(val, bytes) else None


def pytest_collection_modifyitems(items):
    """Run the tests that start processes first, while the workers are small: each kernel that they load stays."""
    early = {"test_processes.py", "test_docs.py", "test_model_selection.py"}
    items.sort(key=lambda item: item.path.name not in early)


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("CI") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("A skipped test is a failure in CI.")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
