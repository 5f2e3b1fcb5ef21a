"""How kernels are compiled and cached.

Kernels run without Numba's runtime, so they cannot allocate and never count references.
Their callers hand in every workspace.
"""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import extending, njit
from numba.core import event

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]

intrinsic: Any = extending.intrinsic  # callers leave out the first argument, which mypy cannot know


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper into the kernels that call it."""
    return njit(forceinline=True, **_HELPER_OPTIONS)(function)


def entry(function: Callable[..., Any]) -> Any:
    """Compile a kernel that Python calls. It releases the GIL and is cached on disk."""
    # Numba's cache watches only the function's own file. It names the cache after the function,
    # so a digest of the whole engine in that name makes an edit to any helper take effect.
    function.__qualname__ += f"_{_DIGEST}"
    return njit(nogil=True, cache=True, **_OPTIONS)(function)


class _CompileNotice(event.Listener):
    """Explain the wait, once, when a kernel is not in the cache."""

    shown = False

    def on_start(self, started: event.Event) -> None:
        name = started.data["dispatcher"].py_func.__qualname__
        if name.endswith(_DIGEST) and not self.shown:
            self.shown = True
            print("covregrf: compiling for this CPU; later runs skip this.", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        """Numba requires this method; there is nothing to say at the end."""


event.register("numba:compile", _CompileNotice())
