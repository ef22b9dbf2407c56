import os

import pytest

from sklearn_gctf.datasets import make_coupled_links
from sklearn_gctf.engines import choice


@pytest.fixture(params=list(choice.ROUTES))
def route(request, monkeypatch):
    """Force one kind of engine wherever it applies."""
    by_cost = choice.choose_route

    def forced(product, summary, p):
        can_unfold = choice.unfolding(product) is not None
        applies = {"list": True, "sparse": p in (0, 1) or (p < 2 and can_unfold), "dense": can_unfold}
        return request.param if applies[request.param] else by_cost(product, summary, p)

    monkeypatch.setattr(choice, "choose_route", forced)
    return request.param


@pytest.fixture
def data():
    return make_coupled_links((30, 20, 4), rank=3, n_places=12, n_features=8, density=0.15)


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("CI") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("A skipped test is a failure in CI.")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
