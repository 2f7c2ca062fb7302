"""The one way in which kernels are compiled, and their cache on disk."""

import hashlib
import pickle
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds are the only fast-math allowed: the other flags assume that no value is NaN.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
# Counting references to arrays takes three quarters of a small filter's time. Numba leaves it out
# of a function that promises to create no array.
_IN_PLACE: dict[str, Any] = _OPTIONS | {"_nrt": False}


@cache
def _sources_digest() -> bytes:
    """A hash of each module that defines kernels, and of the modules that those take constants from."""
    package = Path(__file__).parents[1]
    sources = {path.relative_to(package).as_posix(): path.read_bytes() for path in package.rglob("[!.]*.py")}
    names = {name for name, text in sources.items() if name.startswith("kernels/") or b"kernels.jit" in text}
    imported = re.findall(rb"from sktime_bdlm\.([\w.]+) import", b"".join(sources[name] for name in names))
    names |= {module.decode().replace(".", "/") + ".py" for module in imported} & sources.keys()
    return hashlib.sha256(b"".join(sources[name] for name in sorted(names))).digest()


class _CheckedFiles(IndexDataCacheFile):
    """Numba's cache files for one kernel, with a checksum. A damaged or stale file counts as absent."""

    def _checksum(self, key: Any, code: bytes) -> bytes:
        return hashlib.sha256(repr((self._source_stamp, key)).encode() + code).digest()

    def _load_index(self) -> dict[Any, str]:
        with suppress(Exception):  # unpickling damaged bytes can raise anything
            return super()._load_index()
        return {}

    def load(self, key: Any) -> Any:
        with suppress(Exception):
            checksum, code = super().load(key)
            if checksum == self._checksum(key, code):
                return pickle.loads(code)
        return None

    def save(self, key: Any, data: Any) -> None:
        code = dumps(data)
        with suppress(OSError):  # a full disk only costs the next process a compilation
            super().save(key, (self._checksum(key, code), code))


class _OutsideThePackage(CompileResultCacheImpl):
    """Numba's choice of a cache folder, less the package's own: ``NUMBA_CACHE_DIR``, or else the user's cache folder.

    pip removes only the files that it installed. Cache files would keep the package's folder alive after an
    uninstall, and Python would import that empty folder in place of an editable install.
    """

    _locator_classes = [kind for kind in CompileResultCacheImpl._locator_classes if "InTree" not in kind.__name__]


class _KernelCache(FunctionCache):
    """A cache keyed on all kernel sources. Numba's key misses the code that a kernel inlines from other files."""

    _impl_class = _OutsideThePackage

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = (self._impl.locator.get_source_stamp(), _sources_digest())
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)


def _cached(function: Function, options: dict[str, Any]) -> Function:
    compiled: Any = njit(**options)(function)
    with suppress(RuntimeError):  # no folder is writable, so each process compiles for itself
        compiled._cache = _KernelCache(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that creates no array, at its first call, and keep the result on disk."""
    return _cached(function, _IN_PLACE)


def allocating_kernel(function: Function) -> Function:
    """The same for a function that does create arrays."""
    return _cached(function, _OPTIONS)


def step(function: Function) -> Function:
    """Compile a function that creates no array and that only kernels call, into their own machine code."""
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, njit(**_IN_PLACE, **options)(function))
