"""The decorator for every compiled kernel: cached on disk, and free of the GIL."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from flowpas.files import cache_folder

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


@overload
def compiled(function: Kernel, /) -> Kernel: ...
@overload
def compiled(**options: Any) -> Callable[[Kernel], Kernel]: ...
def compiled(function: Any = None, /, **options: Any) -> Any:
    """`numba.njit`, with the machine code kept in the user's cache folder."""

    def decorate(kernel: Kernel) -> Kernel:
        source = Path(sys.modules[kernel.__module__].__file__ or ".")
        folder = _folder_for(source.parent)
        dispatcher = numba.njit(**({"nogil": True, "error_model": "numpy"} | options))(kernel)
        if folder is not None:
            # numba reads CACHE_DIR as a cache is made. The user's own choice of folder stands.
            chosen = numba.config.CACHE_DIR
            numba.config.CACHE_DIR = chosen or str(folder)
            try:
                dispatcher._cache = _QuickCache(kernel)
            finally:
                numba.config.CACHE_DIR = chosen
        return cast(Kernel, dispatcher)

    return decorate if function is None else decorate(function)


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Loads machine code without first importing the whole compiler, and scipy.linalg with it.

    Kernels need only numba's allocator to run, as long as they hash no strings.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        if not hasattr(self, "_load_overload"):  # a numba that has changed its insides
            return super().load_overload(signature, context)
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


@cache
def _folder_for(package: Path) -> Path | None:
    """A folder named after the package's kernel sources.

    numba notices a change in a kernel's own file only, not in the files that it calls into.
    """
    base = cache_folder()
    if base is None:
        return None
    digest = hashlib.sha256()
    for path in sorted({*package.glob("*.py"), *Path(__file__).parent.glob("*.py")}):
        source = path.read_bytes()
        if b"@compiled" in source or b"@intrinsic" in source:
            digest.update(source)
    return base / "kernels" / digest.hexdigest()[:16]
