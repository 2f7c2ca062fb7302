"""Imports run one way, and the package works where it cannot write."""

import ast
import re
from pathlib import Path

import pytest

import sktime_bdlm
from sktime_bdlm.kernels import jit

PACKAGE = Path(sktime_bdlm.__file__).parent
LAYERS = [
    ["kernels"],
    ["distributions"],
    ["components"],
    ["filters"],
    ["estimation"],
    ["series"],
    ["engine", "joint", "hierarchy"],
    ["base"],
    ["forecasters", "baselines"],
    ["rolling", "preprocessing"],
    ["monitoring", "reliability", "evaluation", "tabular", "tables", "reading"],
    ["plotting"],
]
RANKS = {name: rank for rank, names in enumerate(LAYERS) for name in names}


def imports(folder):
    """The dotted name of everything that the files of a folder import, at any depth."""
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def upward(layer, names):
    """The names that belong to a layer that is not below one, or to the package's top, which imports all layers."""
    parts = [name.split(".") for name in names if name.startswith("sktime_bdlm.")]
    top = [part[1] for part in parts if part[1] in sktime_bdlm.__all__ and part[1] not in (*RANKS, "metrics")]
    return top + [part[1] for part in parts if part[1] != layer and RANKS.get(part[1], -1) >= RANKS[layer]]


def test_the_check_sees_subfolders_and_the_top_of_the_package(tmp_path):
    (tmp_path / "deep").mkdir()
    (tmp_path / "deep" / "bad.py").write_text("from sktime_bdlm import BDLM, plotting\nimport sktime_bdlm.kernels.jit")
    assert upward("filters", imports(tmp_path)) == ["BDLM", "plotting"]


def test_every_folder_has_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == {*RANKS, "datasets"}


@pytest.mark.parametrize(
    ("pattern", "allowed"),
    [
        (r"isinstance\([^()]*, [^()]*Block\b", ["components"]),
        (r"isinstance\([^()]*, [^()]*(TMixture|Tabulated|Curve|Stacked|Skewed)\b", []),
        (r"\bPanel(\.empty)?\(|\._panel = |with_tracks\(|replace\(panel", ["base", "series", "joint", "hierarchy"]),
    ],
    ids=["blocks", "forecasts", "panels"],
)
def test_a_seam_stays_open(pattern, allowed):
    found = {path.parent.name for path in PACKAGE.rglob("*.py") if re.search(pattern, path.read_text("utf-8"))}
    assert found <= set(allowed)


@pytest.mark.parametrize("layer", RANKS)
def test_a_layer_imports_only_those_below_it(layer):
    used = set(imports(PACKAGE / layer))
    assert used
    assert upward(layer, used) == []
    if layer == "series":
        assert "sktime" not in {module.split(".")[0] for module in used}
    if layer in ("kernels", "distributions", "filters", "estimation"):
        assert not {module.split(".")[0] for module in used} & {"pandas", "sktime"}


def test_kernels_compile_where_no_cache_can_be_written():
    scope = {}
    exec("def double(x): return 2 * x", scope)  # a function with no file has no place for a cache
    assert jit.kernel(scope["double"])(2.0) == 4.0
