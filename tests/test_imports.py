"""Imports point one way, and no package reads another's private attributes."""

import ast
import graphlib
import importlib
from collections import defaultdict

import pytest

from tests.cases import ROOT

PACKAGE = ROOT / "sklearn_gctf"
# Each may import those before it. Top-level modules that are not listed are helpers, and come first.
LAYERS = """jit data.boxes data.partitioned data.dataset data.checks data.labels data.encoding data.read data files
problem doubts losses model engines solvers results persistence fit evaluation signals blend selection updating
assessment report understanding estimators metrics model_selection calibration plot datasets
__init__ cli __main__""".split()
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_bytes())
    for path in PACKAGE.rglob("*.py")
}


def layer(module):
    return next((n for n, name in enumerate(LAYERS) if f"{module}.".startswith(f"{name}.")), -1)


def imported(tree):
    """Yield the modules of the package that some code imports, inside functions too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("sklearn_gctf") for alias in node.names)
        if isinstance(node, ast.ImportFrom):
            assert not node.level
            top, _, parent = node.module.partition(".")
            for alias in node.names if top == "sklearn_gctf" else ():
                whole = f"{parent}.{alias.name}".lstrip(".")
                yield whole if whole in TREES else parent or "__init__"


def test_imports_point_down_the_layers_and_never_in_a_circle():
    graph = {module: set(imported(tree)) for module, tree in TREES.items()}
    assert [(module, other) for module in graph for other in graph[module] if layer(other) > layer(module)] == []
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(TREES)


def test_no_fork_can_fall_inside_a_late_import():
    """The child would wait for ever for the module's lock."""

    def late_imports(node, is_late=False):
        if isinstance(node, ast.Import | ast.ImportFrom) and is_late:
            yield ast.unparse(node)
        elif not (isinstance(node, ast.With) and "delaying_forks()" in map(ast.unparse, node.items)):
            for child in ast.iter_child_nodes(node):
                yield from late_imports(child, is_late or isinstance(node, ast.FunctionDef))

    assert list(late_imports(ast.parse("import a\ndef f():\n    import b"))) == ["import b"]
    assert [(module, line) for module, tree in TREES.items() for line in late_imports(tree)] == []


def test_no_package_reads_the_private_names_of_another():
    defined, read = defaultdict(set), defaultdict(set)
    for module, tree in TREES.items():
        package = module.partition(".")[0]
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                defined[package].add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                defined[package].add(node.id)
            elif isinstance(node, ast.Attribute):
                (defined if isinstance(node.ctx, ast.Store) else read)[package].add(node.attr)
            elif isinstance(node, ast.ImportFrom):
                read[package].update(alias.name for alias in node.names if alias.name not in TREES)
    private = {name for names in defined.values() for name in names if name[0] == "_" and name[:2] != "__"}
    assert [(package, name) for package in read for name in read[package] & private - defined[package]] == []


@pytest.mark.parametrize(
    "path",
    """model.Model model.Equation model.Term model.Product model.parse model.bind model.preset model.PRESETS model.Rank
    estimators.TensorFactorizer engines.sparse.ListEngine datasets.load_uclaf plot.roc limits.MAX_BYTES __main__.main
    metrics.link_auc_scorer model_selection.SliceKFold calibration.LinkCalibrator""".split(),
)
def test_a_released_import_path_still_works(path):
    module, _, name = path.rpartition(".")
    assert hasattr(importlib.import_module(f"sklearn_gctf.{module}"), name)
