"""How kernels are compiled and cached.

Kernels must not allocate: their callers hand in every workspace. This module uses only Numba's
public API, and hands the work to `shortcuts.py` on the versions whose internals are known.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NoReturn

from numba import cfunc, extending, njit, types, version_info

from . import notices

_OLDEST_KNOWN, _NEWEST_KNOWN = (0, 62), (0, 68)
_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]

intrinsic: Any = extending.intrinsic  # callers leave out the first argument, which mypy cannot know

if _OLDEST_KNOWN <= version_info.short <= _NEWEST_KNOWN:
    from .shortcuts import helper, kernel
else:

    def helper(function: Callable[..., Any]) -> Any:
        """Let kernels call a helper, which Numba compiles by itself and then inlines."""
        integers = {k: types.int64 for k, kind in function.__annotations__.items() if kind is int}
        integers.pop("return", None)
        options: Any = {"locals": integers, "error_model": "numpy", "forceinline": True}

        @extending.overload(function, jit_options=options, strict=False)
        def _typed(*kinds: Any) -> Any:
            notices.announce_compiling()
            return function

        return function

    def kernel(function: Callable[..., Any], unrolled: bool, cached: bool) -> Any:
        """Compile a kernel with all of Numba's passes, which always unroll loops."""
        return njit(nogil=True, error_model="numpy", cache=cached)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper into the kernels that call it. Annotate its integers: they become int64."""
    return helper(function)


def entry(function: Callable[..., Any], unrolled: bool = False) -> Any:
    """Compile a kernel that Python calls. It releases the GIL and is cached on disk.

    Its loops are neither unrolled nor vectorised, so write a short fixed loop out if it is hot.
    """
    if njit(function) is function:  # which is how Numba obeys NUMBA_DISABLE_JIT
        return _refuse
    # Numba's cache watches only the function's own file. It names the cache after the function,
    # so a digest of the whole engine in that name makes an edit to any helper take effect.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return kernel(function, unrolled, cached=True)
    except RuntimeError:  # no folder is writable
        notices.has_cache = False
        return kernel(function, unrolled, cached=False)


def unrolled_entry(function: Callable[..., Any]) -> Any:
    """Like ``entry``, with all of Numba's passes: slower to compile, but loops are unrolled."""
    return entry(function, unrolled=True)


def c_function(function: Callable[..., Any], cached: bool = False) -> Any:
    """Compile for `call_address`. Arguments not annotated int or float point at doubles."""
    kinds = {int: types.int64, float: types.float64, Any: types.CPointer(types.float64)}
    arguments = [kinds[kind] for name, kind in function.__annotations__.items() if name != "return"]
    return cfunc(types.void(*arguments), cache=cached, error_model="numpy")(function)


def cached_c_function(function: Callable[..., Any]) -> Callable[[], Any]:
    """Return a call that gives the `c_function`, compiled on first use and cached on disk."""
    function.__qualname__ += f"_{_DIGEST}"

    @cache
    def compiled() -> Any:
        try:
            return c_function(function, cached=True)
        except Exception:  # the cache cannot be read or written; any other error recurs
            return c_function(function)

    return compiled


def _refuse(*arguments: Any) -> NoReturn:
    raise ValueError(
        "NUMBA_DISABLE_JIT is set, but covregrf's kernels use vector instructions and cannot run "
        "as plain Python. Unset that variable, or set it to 0, and start Python again."
    )
