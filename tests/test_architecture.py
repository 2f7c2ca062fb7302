"""Imports run one way, and the package works where it cannot write."""

import ast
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
    ["ensemble"],
    ["base"],
    ["forecasters", "baselines", "preprocessing"],
    ["rolling"],
    ["monitoring", "reliability", "evaluation"],
    ["plotting"],
]
RANKS = {name: rank for rank, names in enumerate(LAYERS) for name in names}


def imports(layer):
    nodes = (node for path in (PACKAGE / layer).glob("*.py") for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            yield from [node.module] if isinstance(node, ast.ImportFrom) else (alias.name for alias in node.names)


@pytest.mark.parametrize("layer", RANKS)
def test_a_layer_imports_only_those_below_it(layer):
    above = tuple(f"sktime_bdlm.{name}" for name in RANKS if name != layer and RANKS[name] >= RANKS[layer])
    used = set(imports(layer))
    assert used
    assert not [module for module in used if module.startswith(above)]
    if layer in ("kernels", "filters", "estimation"):
        assert not {module.split(".")[0] for module in used} & {"pandas", "sktime"}


def test_kernels_compile_where_no_cache_can_be_written():
    scope = {}
    exec("def double(x): return 2 * x", scope)  # a function with no file has no place for a cache
    assert jit.kernel(scope["double"])(2.0) == 4.0
