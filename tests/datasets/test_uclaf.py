import functools
import hashlib
import http.server
import threading

import numpy as np
import pytest
import scipy.io
from sklearn.metrics import roc_auc_score

from sklearn_gctf import CoupledTensorFactorizer, LinkPredictor
from sklearn_gctf.cli.main import main
from sklearn_gctf.datasets import fetch_uclaf, load_uclaf, uclaf
from sklearn_gctf.engines import dense
from tests.cases import DATA, PAPER, needs_data


@needs_data
def test_the_real_file_is_the_pinned_one_and_loads_as_described():
    assert hashlib.sha256((DATA / uclaf.FILE_NAME).read_bytes()).hexdigest() == uclaf.SHA256
    data = load_uclaf(DATA)
    assert [x.shape for x in data.datasets.values()] == [(146, 168, 5), (146, 168), (168, 14)]
    assert (data.cells.y.sum(), len(data.cells)) == (1436, 146 * 168 * 5)


@pytest.mark.slow
@needs_data
@pytest.mark.parametrize("model, target", [("cp", 0.89), ("tucker", 0.92)])
@pytest.mark.long
def test_the_papers_rule_reaches_its_auc_through_the_sparse_kernels(model, target, monkeypatch):
    dense_shapes, build = set(), dense.DenseEngine.__init__
    monkeypatch.setattr(
        dense.DenseEngine,
        "__init__",
        lambda s, product, *a, **k: dense_shapes.add(product.sizes[:2]) or build(s, product, *a, **k),
    )
    data, scores = load_uclaf(DATA), []
    links = data.datasets["links"]
    for seed in range(5):
        observed = np.random.default_rng(seed).random(links.shape) >= 0.8
        settings = {"init": "svd", "max_iter": 100, "tol": 0, "random_state": seed, **PAPER}
        fitted = CoupledTensorFactorizer(2, model=model, modes=data.modes, **settings).fit(
            data.datasets, masks={"links": observed}
        )
        scores.append(roc_auc_score(links[~observed], fitted.predict_links()[~observed]))
    assert np.mean(scores) >= target
    assert (146, 168) not in dense_shapes


class Faulty(http.server.SimpleHTTPRequestHandler):
    """Answers with each of `faults` in turn, then properly."""

    def do_GET(self):
        if not self.faults:
            super().do_GET()
        elif (fault := self.faults.pop(0)) == "cut":
            with self.send_head() as stream:
                self.wfile.write(stream.read(20))
        else:
            self.send_error(fault)


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A small file in UCLAF's format, on a server of this test's own."""
    file = tmp_path / uclaf.FILE_NAME
    scipy.io.savemat(
        file,
        {
            "UserLocAct": np.arange(3)[:, None, None] * np.ones((3, 4, 2)),
            "UserLoc": np.ones((3, 4)),
            "LocFea": np.ones((4, 2)),
        },
    )
    handler = functools.partial(Faulty, directory=tmp_path)
    monkeypatch.setattr(Faulty, "faults", [], raising=False)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setattr(uclaf, "URL", f"http://127.0.0.1:{server.server_port}/{file.name}")
        monkeypatch.setattr(uclaf, "SHA256", hashlib.sha256(file.read_bytes()).hexdigest())
        monkeypatch.setenv("SCIKIT_LEARN_DATA", str(tmp_path / "home"))
        monkeypatch.setattr(uclaf, "_PAUSES", (0, 0, 0))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield file
        server.shutdown()


def test_fetch_downloads_once_into_the_data_home(served):
    assert fetch_uclaf().datasets["links"].shape == (2, 4, 2)
    (served.parent / "home" / served.name).write_bytes(b"damaged")
    fetch_uclaf()
    served.unlink()
    np.testing.assert_allclose(fetch_uclaf().datasets["features"], np.log(2))


def test_fetch_keeps_nothing_from_a_wrong_or_failed_download(served):
    served.write_bytes(b"something else")
    with pytest.raises(OSError, match="checksum"):
        fetch_uclaf()
    with pytest.raises(ValueError, match="not the UCLAF data"):
        load_uclaf(served)
    served.unlink()
    with pytest.raises(OSError, match="load_uclaf"):
        fetch_uclaf()
    assert not list((served.parent / "home").iterdir())


def test_fetch_tries_again_after_faults_that_may_pass(served):
    Faulty.faults += ["cut"] * 4 + [404, 503, "cut", 429]
    for cause in ("IncompleteRead", "404"):
        with pytest.raises(OSError, match=f"Could not download.*{cause}.*load_uclaf"):
            fetch_uclaf()
    assert fetch_uclaf().datasets["links"].shape == (2, 4, 2) and not Faulty.faults


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments, route",
    [
        pytest.param([], "dense", marks=pytest.mark.long),
        pytest.param(["--uclaf", str(DATA / uclaf.FILE_NAME)], "list", marks=[needs_data, pytest.mark.long]),
    ],
    indirect=["route"],
)
def test_the_demo_prints_held_out_scores(arguments, route, capsys, monkeypatch):
    # `.ci/run` runs the demo as it is, from the wheel.
    monkeypatch.setattr("sklearn_gctf.cli.demo.LinkPredictor", functools.partial(LinkPredictor, effort="quick"))
    main(arguments)
    printed = capsys.readouterr().out.splitlines()
    lines = [line for line in printed if "held-out AUC" in line]
    popularity, *_, predictor = (float(line.split()[-1]) for line in printed[-4:])
    assert printed[-1].split()[0] == "LinkPredictor" and predictor > 1.1 * popularity
    assert len(lines) == 2 and all(float(line.split()[2].rstrip(",")) > 0.75 for line in lines)
