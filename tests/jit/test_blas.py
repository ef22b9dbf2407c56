import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import threadpoolctl

from sklearn_gctf.jit import blas
from sklearn_gctf.jit.threads import map_in_order


def installed_limit():
    return max(info["num_threads"] for info in blas._libraries().info())


@pytest.fixture(params=["installed", "for each thread", "for the process"])
def read_limit(request, monkeypatch):
    """Return a function that reads the calling thread's limit, under each kind of library."""
    if request.param == "installed":
        return installed_limit
    library = threading.local() if request.param == "for each thread" else SimpleNamespace()

    def read():
        return getattr(library, "limit", 8)

    @contextlib.contextmanager
    def one_thread():
        before, library.limit = read(), 1
        yield
        library.limit = before

    monkeypatch.setattr(blas, "_one_thread", one_thread)
    return read


def test_the_first_caller_may_leave_before_the_second(read_limit):
    before, calls = read_limit(), [blas.serial_blas(), blas.serial_blas()]
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        first.submit(calls[0].__enter__).result()
        second.submit(calls[1].__enter__).result()
        first.submit(calls[0].__exit__, None, None, None).result()
        during = second.submit(read_limit).result()
        second.submit(calls[1].__exit__, None, None, None).result()
        assert during == 1
        assert first.submit(read_limit).result() == second.submit(read_limit).result() == read_limit() == before


def test_helper_threads_are_limited_too(read_limit):
    both_at_work = threading.Barrier(2, timeout=60)

    def work(_):
        both_at_work.wait()
        return read_limit()

    with blas.serial_blas():
        assert map_in_order(work, range(2), 2) == [1, 1]


def test_another_thread_can_set_a_limit_afterwards():
    def limited():
        with threadpoolctl.threadpool_limits(1, "blas"):
            return installed_limit()

    with blas.serial_blas():
        pass
    with ThreadPoolExecutor(1) as other:
        assert other.submit(limited).result() == 1


def test_a_limit_of_the_users_comes_back():
    with threadpoolctl.threadpool_limits(2, "blas"):
        chosen = installed_limit()
        with blas.serial_blas():
            assert installed_limit() == 1
        assert installed_limit() == chosen
