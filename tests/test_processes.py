"""Threads, forks, signals, the kernel cache and the limits: whatever needs a process of its own."""

import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import threadpoolctl

from sklearn_gctf import TensorFactorizer
from tests.cases import huge_sparse, run_python

pytestmark = pytest.mark.slow
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's memory accounting")

FIT = """
import numpy as np
from sklearn_gctf import TensorFactorizer
def fit():
    return TensorFactorizer(2, solver="mu", prior=0, init="random", max_iter=2, random_state=0).fit(np.eye(9)).loss_
"""


def test_two_threads_fit_at_once_and_leave_blas_as_it_was():
    x, before = huge_sparse((2000, 1000), 300_000), threadpoolctl.threadpool_info()

    def fit(seed):
        return TensorFactorizer(16, max_iter=20, n_threads=2, random_state=seed % 2).fit(x).loss_

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(fit, range(4))) == [fit(0), fit(1)] * 2
    after = {library["filepath"]: library["num_threads"] for library in threadpoolctl.threadpool_info()}
    assert all(after[library["filepath"]] == library["num_threads"] for library in before)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_after_a_threaded_fit_can_fit():
    code = """
        import multiprocessing, threading
        from sklearn_gctf import TensorFactorizer
        from tests.cases import huge_sparse
        def fit():
            x = huge_sparse((2000, 1000), 300_000)
            return TensorFactorizer(16, max_iter=3, n_threads=2, random_state=0).fit(x).loss_
        loss = fit()
        assert any(thread.name == "sklearn_gctf" for thread in threading.enumerate())
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(pool.apply_async(fit).get(100) == loss)
    """
    assert run_python(code) == "True"


FORK_AT_EACH_STEP = """
import os, signal, sys, threading, warnings
import numpy as np
from sklearn_gctf import TensorFactorizer

def fit():
    options = {"solver": "mu", "init": "svd", "max_iter": 2, "verbose": 1, "random_state": 0}
    return TensorFactorizer(2, **options).fit(np.eye(9)).loss_

def in_a_child(function, *arguments):
    if not (child := os.fork()):
        signal.alarm(40)
        function(*arguments)
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0, "The child hung or failed."

def fork_inside(file, function):
    # Another thread fits. It stops inside this function, and goes on once the fork has been asked for.
    is_inside, is_forking = threading.Event(), threading.Event()
    os.register_at_fork(before=is_forking.set)

    def stop_inside(frame, *_):
        if frame.f_code.co_name == function and frame.f_code.co_filename.endswith(file):
            is_inside.set()
            is_forking.wait()

    threading.settrace(stop_inside)
    threading.Thread(target=fit, daemon=True).start()
    is_inside.wait()
    sys.setswitchinterval(10)  # so that the fork comes first, unless it waits for the thread
    in_a_child(lambda: print(fit(), flush=True))

warnings.simplefilter("ignore")
in_a_child(fork_inside, "llvmlite/binding/targets.py", "emit_object")
in_a_child(fork_inside, "llvmlite/binding/ffi.py", "<module>")
in_a_child(fork_inside, "tensorly/base.py", "<module>")
in_a_child(fork_inside, "threadpoolctl.py", "_load_libraries")
in_a_child(fork_inside, "tqdm/std.py", "display")
print(fit())
"""


@on_linux
@pytest.mark.long
def test_a_child_fits_whatever_another_thread_was_doing_at_the_fork(tmp_path):
    *of_children, of_parent = run_python(FORK_AT_EACH_STEP, SKLEARN_GCTF_CACHE=str(tmp_path)).splitlines()
    assert of_children == [of_parent] * 5


def test_ctrl_c_stops_a_fit_that_would_never_end():
    code = """
        import signal, threading
        from sklearn_gctf import TensorFactorizer
        from tests.cases import huge_sparse
        signal.signal(signal.SIGINT, signal.default_int_handler)
        x = huge_sparse((2000, 1000), 300_000)
        fitted = TensorFactorizer(16, max_iter=3, tol=0, n_threads=2, random_state=0).fit(x)
        loss = fitted.loss_
        threading.Timer(0.5, signal.raise_signal, [signal.SIGINT]).start()
        try:
            fitted.set_params(max_iter=10**9).fit(x)
        except KeyboardInterrupt:
            print(fitted.loss_ == loss == fitted.set_params(max_iter=3).fit(x).loss_)
    """
    assert run_python(code) == "True"


@pytest.mark.long
def test_the_cache_may_be_filled_twice_at_once_or_be_corrupt_or_unwritable(tmp_path):
    def fit(folder):
        return run_python(FIT + "print(fit())", SKLEARN_GCTF_CACHE=str(folder))

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(fit, [tmp_path] * 2)
    assert first == second == fit(tmp_path)
    compiled = {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*.bin")}
    assert compiled and fit(tmp_path) == first
    assert compiled == {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*.bin")}
    for n, file in enumerate(sorted(tmp_path.rglob("*.bin"))):
        content = file.read_bytes()
        file.write_bytes(content[:20] if n % 2 else content[:300] + b"\xcc" * 1000 + content[1300:])
    next(tmp_path.glob("*.py")).write_text("raise SystemExit")
    assert fit(tmp_path) == first
    # Permissions do not bind an administrator, but nobody can make a folder inside a file.
    assert fit(next(tmp_path.glob("*.py")) / "cache") == first


@pytest.mark.parametrize("is_imported_first, own_cap", [(True, None), (False, None), (False, "1")])
@pytest.mark.long
def test_a_local_cluster_caps_its_workers_threads_but_not_the_drivers(is_imported_first, own_cap):
    code = f"""
        {"import sklearn_gctf" * is_imported_first}
        from distributed import Client
        def count():
            from sklearn_gctf.jit import threads
            threads._cores = lambda: 8
            return threads.thread_count(None)
        with Client(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
            print(count(), client.submit(count).result())
        print(count())
    """
    caps = {"OMP_NUM_THREADS": own_cap, "MKL_NUM_THREADS": "4"}
    assert run_python(code, **caps).split() == [own_cap or "8", "1", own_cap or "8"]


def test_importing_loads_no_compiler_and_no_optional_package():
    heavy = ["llvmlite", "tensorly", "dask", "matplotlib", "polars", "xarray", "sparse"]
    assert run_python(f"import sys, sklearn_gctf; print([name for name in {heavy} if name in sys.modules])") == "[]"


CAPPED = """
import json, resource, numpy as np, scipy.sparse
from sklearn_gctf import *
resource.setrlimit(resource.RLIMIT_DATA, (1500 * 2**20,) * 2)
def huge(shape, n):
    cells = np.random.default_rng(0).integers(shape, size=(n, len(shape)))
    return scipy.sparse.coo_array((np.ones(n), tuple(cells.T)), shape)
"""


@on_linux
@pytest.mark.long
def test_a_large_sparse_box_goes_through_every_method_in_under_a_gigabyte():
    code = """
x = huge((12, 29_010, 29_010), 200_000)
fitted = TensorFactorizer(modes=("k", "a", "b"), init="svd", max_iter=3, random_state=0).fit(x)
assert fitted.transform(x).shape == (12, 16) and 0 < fitted.score(x) < 1
assert len(fitted.top_links(5, per="a", where={"k": [3]})) == 5 * 29_010
try:
    fitted.predict_links()
except ValueError as error:
    assert "top_links" in str(error)
    print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    assert int(run_python(CAPPED + code)) * 1024 < 1e9


REFUSALS = {
    "TensorFactorizer().fit(np.ones((1,) * 17))": "limit is 16",
    "TensorFactorizer(model='X[i, j] = A[i, j]' + ' * A[i, j]' * 24).fit(np.eye(2))": "limit is 24",
    "TensorFactorizer(model='X' + ' ' * 10**6 + '[i]').fit(np.eye(2))": "limit of 100,000",
    "TensorFactorizer(10**9).fit(np.eye(2))": "Lower the rank",
    "TensorFactorizer(100, model='tucker').fit(np.ones((2,) * 6))": "Lower the rank",
    "TensorFactorizer(10**5, p=0).fit(np.eye(2))": "Lower the rank",
    "TensorFactorizer().fit(huge((2**40, 2), 5))": "pass a Table",
    "TensorFactorizer().fit(huge((10**8, 2), 5))": "pass Tables",
    "TensorFactorizer().fit(huge((2 * 10**8, 1000), 1000))": "MAX_BYTES",
    "TensorFactorizer().fit(huge((13 * 10**7, 1000), 1000), masks='stored')": "MAX_BYTES",
    "Cells(huge((10**9, 1000), 1000))": "MAX_BYTES",
    "TensorFactorizer(2, p=0.5).fit(big)": "Use p=0 or p=1",
    "TensorFactorizer(2).fit(np.broadcast_to(1.0, (10**6, 10**6)))": "Pass it as sparse",
    "TensorFactorizer(2).fit(big, masks=np.ones((10**5, 1), bool))": "does not broadcast",
    "CoupledTensorFactorizer(2, model='X[i, j] = V[i, j] * a[i]').fit({'X': big, 'V': big}, masks={'V': 'stored'})": (
        "side dataset"
    ),
    "TensorFactorizer(model='X[i, j] = F[i, j] + c[]').fit(big)": "MAX_BYTES",
    "Cells(big, n_negatives='all')": "smaller `n_negatives`",
    "fitted.predict_links()": "top_links",
    "fitted.top_links()": "MAX_CELLS_RANKED",
    "fitted.top_links(10**6, per=0, where={1: range(10**4)})": "Lower `k`",
}


@on_linux
def test_past_the_limits_a_request_is_refused_before_it_allocates():
    code = f"""
big, messages = huge((2 * 10**6, 10**6), 1000), []
fitted = TensorFactorizer(1, max_iter=1).fit(big)
for request in {list(REFUSALS)}:
    try:
        messages.append(repr(eval(request)))
    except (ValueError, MemoryError) as error:
        messages.append(repr(error))
print(json.dumps(messages))
"""
    messages = zip(REFUSALS.items(), json.loads(run_python(CAPPED + code)), strict=True)
    assert not [(request, message) for (request, remedy), message in messages if remedy not in message]
