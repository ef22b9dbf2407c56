import doctest
import importlib
import pkgutil
import re
import runpy
import shutil
import sys

import matplotlib
import pandas as pd
import pytest

import sklearn_gctf
from sklearn_gctf import limits
from sklearn_gctf.signals import kinds
from tests.cases import DATA, ROOT, needs_data
from tests.cli.shop import run
from tests.printed import UNORDERED, Nearly

matplotlib.use("agg")

BLOCK = re.compile(r"^```(python|pycon|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("docs/examples/*.md"))]

# A reader who runs an example must see no warning. Python shows none of these kinds unless asked.
pytestmark = [
    pytest.mark.slow,
    pytest.mark.compiled,
    pytest.mark.filterwarnings("error", *(f"default::{kind}Warning" for kind in ("Deprecation", "Resource", "Import"))),
]


def check_python(code, names, page):
    test = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
    for example in test.examples:
        example.want = UNORDERED * (UNORDERED in example.source) + example.want
    result = doctest.DocTestRunner(Nearly()).run(test, clear_globs=False)
    assert result.attempted and not result.failed
    return test.globs


def check_commands(code):
    for command, want in re.findall(r"^\$ sklearn-gctf (.*)\n((?:(?!\$ ).*\n)*)", code, re.MULTILINE):
        result = run(command.removesuffix(UNORDERED))
        assert bool(result.status) == ("sklearn-gctf: error:" in want)
        assert Nearly().check_output(UNORDERED * (UNORDERED in command) + want, result.err + result.out)


def marks_of(page):
    return [needs_data] * (page.parent.name == "examples") + [pytest.mark.long] * (page.name != "README.md")


@pytest.mark.parametrize(
    "page",
    [pytest.param(own, id=own.name, marks=marks_of(own)) for own in PAGES if BLOCK.search(own.read_text("utf-8"))],
)
def test_a_page_runs_from_top_to_bottom_and_prints_what_it_shows(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "samples", tmp_path, dirs_exist_ok=True)
    for name in ("gpcr", "cora", "movielens") * (page.parent.name == "examples"):
        shutil.copytree(DATA / name, tmp_path / name)
    if page.name in ("shop.md", "export.md"):
        shutil.copy(DATA / "online_retail.csv.gz", tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(kinds, "SIGNALS", list(kinds.SIGNALS))  # one page adds to them
    names = {"__name__": "__main__"}
    with pd.option_context("display.width", 120, "display.max_columns", 20):
        for kind, code in BLOCK.findall(page.read_text("utf-8")):
            if kind == "python":
                exec(compile(code, page.name, "exec"), names)
            elif kind == "pycon":
                names = check_python(code, names, page)
            else:
                check_commands(code)


def test_other_output_than_the_page_shows_is_caught():
    assert Nearly().check_output("a 0.50\n", "a  0.51\n")
    assert not any(Nearly().check_output("a 0.50\n", got) for got in ("a 0.60\n", "b 0.50\n", "a 0.50 0.50\n", ""))


@pytest.mark.parametrize(
    "rows, is_accepted",
    [
        ("a 0.90, b 0.89, c 0.50, d 0.49", True),
        ("b 0.90, a 0.88, d 0.51, c 0.50", True),
        ("a 0.90, b 0.89, d 0.50, next 0.49", True),
        ("c 0.90, b 0.89, a 0.50, d 0.49", False),
        ("other 0.90, b 0.89, c 0.50, d 0.49", False),
        ("a 0.90, b 0.89, c 0.40, d 0.39", False),
        ("a 0.90, a 0.89, c 0.50, d 0.49", False),
        ("a 0.90, b 0.89, c 0.50", False),
    ],
)
def test_only_close_scores_may_swap_places(rows, is_accepted):
    def table(text):
        return "item score\n" + "".join(f"{n} {row}\n" for n, row in enumerate(text.split(", ")))

    assert Nearly().check_output(UNORDERED + table("a 0.90, b 0.89, c 0.50, d 0.49"), table(rows)) == is_accepted


def test_every_source_file_that_the_manual_names_is_there():
    named = {path for page in PAGES for path in re.findall(r"`(\w+/[\w/]+\.py)`", page.read_text("utf-8"))}
    assert (
        named
        and [path for path in named if not ((ROOT / path).exists() or (ROOT / "sklearn_gctf" / path).exists())] == []
    )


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


@pytest.mark.long
def test_the_readmes_picture_can_be_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["basket.py", tmp_path / "basket.png"])
    scores = runpy.run_path(ROOT / "docs" / "images" / "basket.py")["scores"]
    assert scores.loc["Ann", "compass"] > 2 * scores.loc["Ann", "ladle"] and (tmp_path / "basket.png").stat().st_size


def test_the_readmes_commands_run_from_the_checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "samples", tmp_path / "docs" / "samples")
    monkeypatch.chdir(tmp_path)
    commands = re.findall(r"^.venv/bin/sklearn-gctf (.*)", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE)
    assert [run(command).status for command in commands] == [0, 0] and len(pd.read_csv("top.csv")) == 600
