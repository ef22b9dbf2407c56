"""A fork waits for other threads' delicate steps, and for nothing else."""

import os
import threading

import pytest

from sklearn_gctf import _forks

pytestmark = [
    pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork"),
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning"),
]


def in_a_child(question):
    if not (child := os.fork()):
        os._exit(int(question()))
    return bool(os.waitpid(child, 0)[1])


@pytest.mark.parametrize("guard", [_forks.delaying_forks, _forks.ForkSafeLock])
def test_a_child_never_finds_another_threads_step_half_done(guard, monkeypatch):
    has_begun, is_awaited, is_done = (threading.Event() for _ in range(3))
    wait = _forks._changed.wait
    monkeypatch.setattr(_forks._changed, "wait", lambda *timeout: (is_awaited.set(), wait(*timeout)))

    def step():
        with guard():
            has_begun.set()
            is_awaited.wait()
            is_done.set()

    threading.Thread(target=step, daemon=True).start()
    has_begun.wait()
    was_done = in_a_child(is_done.is_set)
    is_awaited.set()
    assert was_done


def test_a_thread_may_fork_inside_its_own_step():
    with _forks.delaying_forks():
        assert in_a_child(lambda: _forks._delaying == [threading.get_ident()])
