"""How a kernel is compiled by Numba, and kept on disk for later runs.

What Numba is slow to compile delays a first run. So a kernel that one needs avoids allocating
arrays, and a function that only kernels call is `register_jitable`, which has no Python wrapper.
"""

import hashlib
from collections.abc import Callable
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile


def jitted(stamp: int = 0, /, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that compiles a function on first use, with these options of `njit`.

    Numba's cache sees edits only to the function's own file. `stamp` is a checksum of any others
    that it inlines, or whose classes it takes.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        kernel: Any = numba.njit(no_cfunc_wrapper=True, **options)(function)
        kernel._cache = _CacheBySignature(function, stamp)
        return kernel

    return decorate


class _CacheBySignature(FunctionCache):
    """Numba's disk cache, with separate files for each signature and version of the source.

    Numba reuses a file's name, and writes its index first. So two processes that save at once, or
    one that is killed, could leave an index that leads to the wrong code. And one class that an
    upgrade has removed would make a shared index unreadable.
    """

    def __init__(self, function: Callable[..., Any], stamp: int) -> None:
        super().__init__(function)
        self._stamp, self._source_stamp = stamp, self._impl.locator.get_source_stamp()

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._use_files_of(signature)
        return super().load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._use_files_of(signature)
        super().save_overload(signature, compiled)

    def _use_files_of(self, signature: Any) -> None:
        about = f"{self._stamp} {self._source_stamp} {numba.__version__} {signature}"
        digest = hashlib.sha256(about.encode()).hexdigest()[:16]
        name = f"{self._impl.filename_base}-{digest}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, self._source_stamp)
