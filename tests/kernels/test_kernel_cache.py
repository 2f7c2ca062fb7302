"""Compiled kernels are reused, but never when they are stale or damaged."""

import os
import shutil
import subprocess
import sys

import pytest

from sktime_bdlm.kernels import jit

OUTER = """
from sktime_bdlm.constants import FACTOR
from sktime_bdlm.kernels.inner import offset
from sktime_bdlm.kernels.jit import kernel

@kernel
def outer(x):
    return FACTOR * x + offset()
"""
INNER = "from sktime_bdlm.kernels.jit import step\n@step\ndef offset():\n    return {}\n"
PROGRAM = "from sktime_bdlm.outer import outer; print(outer(10), sum(outer.stats.cache_hits.values()))"


@pytest.fixture
def package(tmp_path):
    """A package of two kernels around our ``jit``, with the cache filled."""
    package = tmp_path / "sktime_bdlm"
    (package / "kernels").mkdir(parents=True)
    shutil.copy(jit.__file__, package / "kernels")
    files = {"__init__": "", "constants": "FACTOR = 2", "outer": OUTER, "kernels/inner": INNER.format(1)}
    for name, text in files.items():
        (package / f"{name}.py").write_text(text)
    assert run(package) == (21, False)
    return package


def run(package, **variables):
    """The kernel's result in a new process, and whether it came from the cache."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(package.parent / "cache"), "PYTHONPATH": str(package.parent)}
    environment |= variables
    output = subprocess.check_output([sys.executable, "-B", "-c", PROGRAM], cwd=package.parent, env=environment)
    result, hits = map(int, output.split())
    return result, hits > 0


def test_a_change_in_another_file_compiles_again(package):
    (package / "unrelated.py").write_text("x = 1")
    assert run(package) == (21, True)
    (package / "kernels/inner.py").write_text(INNER.format(5))
    assert run(package) == (25, False)
    (package / "constants.py").write_text("FACTOR = 3")
    assert run(package) == (35, False)


def test_a_damaged_file_is_rebuilt(package):
    def flip_a_byte(data):
        return data[:500] + bytes([data[500] ^ 255]) + data[501:]

    for pattern, damage in [("*.nbi", lambda data: b""), ("*.nbc", lambda data: b""), ("*.nbc", flip_a_byte)]:
        (path,) = package.parent.rglob(pattern)
        path.write_bytes(damage(path.read_bytes()))
        assert run(package) == (21, False)
    assert run(package) == (21, True)


def test_by_default_the_cache_leaves_no_file_in_the_package(package):
    sources, home = set(package.rglob("*")), str(package.parent / "home")
    variables = {"NUMBA_CACHE_DIR": "", "HOME": home, "XDG_CACHE_HOME": home}
    assert [run(package, **variables) for _ in range(2)] == [(21, False), (21, True)]
    assert set(package.rglob("*")) == sources
