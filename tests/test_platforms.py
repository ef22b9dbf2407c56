"""What other systems do differently, as far as this one can stand in for them."""

import ast
import configparser

import pytest
from packaging.requirements import Requirement

from tests.cases import ROOT, run_python

# NumPy 1 on Windows makes 32-bit integers, unless it is told otherwise.
SHORT_INTEGERS = """
import numpy as np
def shortened(make, n_before_dtype):
    def make_short(*given, **options):
        array = make(*given, **options)
        is_untyped = len(given) <= n_before_dtype and "dtype" not in options and array.dtype == np.int64
        return array.astype(np.int32) if is_untyped else array
    return make_short
import pandas, scipy.stats, sklearn_gctf
np.arange, np.full, np.indices = shortened(np.arange, 3), shortened(np.full, 2), shortened(np.indices, 1)
"""


def makes_default_integers(call):
    name, keywords = ast.unparse(call.func), {keyword.arg for keyword in call.keywords}
    arguments = [ast.unparse(argument) for argument in (*call.args, *(keyword.value for keyword in call.keywords))]
    if name in ("np.arange", "np.indices"):
        return "dtype" not in keywords
    if name == "np.full" and len(arguments) == 2:
        return arguments[1].lstrip("-").isdecimal()
    takes_dtype = name.startswith("np.") or name.endswith((".astype", ".to_numpy"))
    return name == "np.prod" or "np.arange" in arguments or (takes_dtype and "int" in arguments)


def test_every_index_names_its_dtype():
    calls = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in (ROOT / "sklearn_gctf").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and makes_default_integers(node)
    ]
    assert not calls


@pytest.mark.slow
@pytest.mark.long
def test_lists_do_not_depend_on_the_default_integer():
    code = """
import warnings, numpy as np, scipy.sparse
from sklearn_gctf import LinkPredictor, TensorFactorizer
from tests.signals.scenes import scene
warnings.simplefilter("ignore")
ends = np.arange(50_000)
past_int32 = scipy.sparse.coo_array((1.0 + ends % 7, (ends, ends[::-1])))
lists = TensorFactorizer(1, init="random", max_iter=1, random_state=0).fit(past_int32).top_links(1, per=0)
print(lists.tail(3).to_csv())
for name in ("tall", "undirected", "facts"):
    print(LinkPredictor(effort="quick", random_state=0).fit(scene(name)).top_links(3).round(4).to_csv())
"""
    assert run_python(SHORT_INTEGERS + code) == run_python(code)


@pytest.mark.parametrize("system, machine", [("darwin", "x86_64"), ("darwin", "arm64"), ("linux", "x86_64")])
def test_only_an_intel_mac_is_held_to_the_last_llvmlite_with_wheels_for_it(system, machine):
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    requirements = map(Requirement, setup["options"]["install_requires"].strip().splitlines())
    platform = {"sys_platform": system, "platform_machine": machine}
    bounds = [
        one for one in requirements if one.name == "llvmlite" and (not one.marker or one.marker.evaluate(platform))
    ]
    allowed = [version for version in ("0.45.1", "0.46.0") if all(version in one.specifier for one in bounds)]
    assert allowed == (["0.45.1"] if (system, machine) == ("darwin", "x86_64") else ["0.45.1", "0.46.0"])
