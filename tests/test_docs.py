import doctest
import importlib
import pkgutil
import re
import subprocess
import sys

import matplotlib
import pytest

import sklearn_gctf
from sklearn_gctf import limits, load_model
from tests.cases import DATA, ROOT, needs_data

matplotlib.use("agg")

BLOCK = re.compile(r"^```(python|pycon)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if BLOCK.search(page.read_text("utf-8"))
]

# A reader who runs an example must see no warning. Python shows none of these kinds unless asked.
pytestmark = [
    pytest.mark.slow,
    pytest.mark.compiled,
    pytest.mark.filterwarnings("error", *(f"default::{kind}Warning" for kind in ("Deprecation", "Resource", "Import"))),
]


LONG = {"README.md", "modelling.md", "scale.md"}


@pytest.mark.parametrize(
    "page", [pytest.param(own, id=own.name, marks=[pytest.mark.long] * (own.name in LONG)) for own in PAGES]
)
def test_a_page_runs_from_top_to_bottom(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for kind, code in BLOCK.findall(page.read_text("utf-8")):
        if kind == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            example = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
            result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example, clear_globs=False)
            assert result.attempted and not result.failed
            names = example.globs


def test_the_readmes_first_command_is_the_demo_that_needs_no_file():
    assert re.search(r"```sh\n(.*)", (ROOT / "README.md").read_text("utf-8"))[1].endswith("python -m sklearn_gctf")


def test_the_examples_in_docstrings():
    names = [module.name for module in pkgutil.walk_packages(sklearn_gctf.__path__, "sklearn_gctf.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) and not any(result.failed for result in results)


def test_the_manual_states_every_limit_and_lists_every_public_name():
    stated = dict(re.findall(r"\| `(MAX_\w+)` \| ([\d,]+) \|", (ROOT / "docs" / "limits.md").read_text("utf-8")))
    assert stated == {name: f"{value:,}" for name, value in vars(limits).items() if name.startswith("MAX_")}
    listed = set(re.findall(r"(\w+)$", (ROOT / "docs" / "api.rst").read_text("utf-8"), re.MULTILINE))
    assert set(sklearn_gctf.__all__) - listed == {"__version__", "limits"}


def run_example(name, *arguments):
    command = [
        sys.executable,
        "-Werror::UserWarning",
        "-Werror::RuntimeWarning",
        ROOT / "docs" / "examples" / name,
        DATA / "movielens",
        *arguments,
    ]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


@needs_data
@pytest.mark.long
def test_the_movielens_script(tmp_path):
    printed = run_example("movielens.py", tmp_path)
    assert float(re.search(r"NDCG@10 (\S+)", printed)[1]) > 0.33 and "[7060 rows" in printed and "Loaded:" in printed
    assert (
        len(load_model(tmp_path / "movielens.npz").labels_["userId"]) == 706
        and (tmp_path / "genres.png").stat().st_size
    )


@needs_data
@pytest.mark.long
def test_the_script_over_time():
    ours, popular = map(float, re.search(r"model (\S+), recent popularity (\S+)", run_example("over_time.py")).groups())
    assert ours > 0.8 * popular > 0.05
