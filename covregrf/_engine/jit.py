"""How kernels are compiled and cached.

Kernels run without Numba's runtime, so they cannot allocate and never count references.
Their callers hand in every workspace.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import extending, njit
from numba.core import caching, event

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]
_UNCACHED = (
    "compiling without a cache, as none can be written, so every run repeats this. "
    "Set NUMBA_CACHE_DIR to a writable folder."
)

intrinsic: Any = extending.intrinsic  # callers leave out the first argument, which mypy cannot know


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper into the kernels that call it."""
    return njit(forceinline=True, **_HELPER_OPTIONS)(function)


def entry(function: Callable[..., Any]) -> Any:
    """Compile a kernel that Python calls. It releases the GIL and is cached on disk."""
    # Numba's cache watches only the function's own file. It names the cache after the function,
    # so a digest of the whole engine in that name makes an edit to any helper take effect.
    function.__qualname__ += f"_{_DIGEST}"
    kernel: Any = njit(nogil=True, **_OPTIONS)(function)
    try:
        kernel._cache = _Cache(function)  # as cache=True does, with Numba's own class
    except RuntimeError:  # no folder is writable
        _NOTICE.message = _UNCACHED
    return kernel


class _Cache(caching.FunctionCache):
    """A cache whose failure, as on a full disk, costs time but does not stop the program."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except (OSError, EOFError, pickle.UnpicklingError):
            _NOTICE.say(_UNCACHED)


class _CompileNotice(event.Listener):
    """Explain the wait, once, when a kernel is not in the cache."""

    def __init__(self) -> None:
        self.message = "compiling for this CPU; later runs skip this."
        self.said: set[str] = set()

    def say(self, message: str) -> None:
        if message not in self.said:
            self.said.add(message)
            print(f"covregrf: {message}", file=sys.stderr)

    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"].py_func.__qualname__.endswith(_DIGEST):
            self.say(self.message)

    def on_end(self, ended: event.Event) -> None:
        """Numba requires this method; there is nothing to say at the end."""


_NOTICE = _CompileNotice()
event.register("numba:compile", _NOTICE)
