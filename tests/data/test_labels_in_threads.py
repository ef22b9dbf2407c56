"""Threads share labels: a Dask table's partitions while they are encoded, and the requests to one model."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from sklearn_gctf.data.labels.ids import are_distinct, position_of, positions_in

N_THREADS = 4
N_LABELS = 100_000  # so that the other threads arrive while the first one hashes them

SEARCHES = {
    "many": lambda labels: positions_in(labels, labels[-2:]).tolist() == [N_LABELS - 2, N_LABELS - 1],
    "one": lambda labels: position_of(labels, labels[-1]) == N_LABELS - 1,
    "distinct": are_distinct,
}


def search_at_once(pool, search, labels):
    start = threading.Barrier(N_THREADS)

    def one_thread(_):
        start.wait()
        return search(labels)

    return list(pool.map(one_thread, range(N_THREADS)))


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("make_labels", [pd.Index, pd.to_datetime])
@pytest.mark.parametrize("was_sorted", [False, True])
def test_threads_that_search_fresh_labels_at_once_all_find_them(search, make_labels, was_sorted):
    with ThreadPoolExecutor(N_THREADS) as pool:
        for _ in range(10):
            labels = make_labels(3 * np.arange(N_LABELS))
            if was_sorted:  # pandas then knows them to be distinct, and has not hashed them yet
                assert labels.is_monotonic_increasing
            assert all(search_at_once(pool, SEARCHES[search], labels))
