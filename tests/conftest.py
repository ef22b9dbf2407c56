import gc
import os

import pytest

from sklearn_gctf.datasets import make_coupled_links
from sklearn_gctf.engines import choice
from sklearn_gctf.jit import cache
from tests.cases import forcing

# Compiling is most of the tests' time, and a tenth of that is otherwise spent collecting numba's small objects.
gc.set_threshold(50_000)


@pytest.fixture(params=list(choice.ROUTES))
def route(request, monkeypatch):
    monkeypatch.setattr(choice, "choose_route", forcing(request.param))
    return request.param


@pytest.fixture(autouse=True)
def _interpreting(request, monkeypatch):
    if request.node.get_closest_marker("interpreted"):
        monkeypatch.setattr(cache, "is_interpreting", True)


@pytest.fixture
def data():
    return make_coupled_links((30, 20, 4), rank=3, n_places=12, n_features=8, density=0.15)


def pytest_collection_modifyitems(items):
    """Run the tests that start processes first, while the workers are small: each kernel that they load stays."""
    early = {"test_processes.py", "test_docs.py", "test_model_selection.py"}
    items.sort(key=lambda item: item.path.name not in early)


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("CI") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("A skipped test is a failure in CI.")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
