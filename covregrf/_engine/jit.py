"""How kernels are compiled and cached.

Kernels run without Numba's runtime, so they cannot allocate and never count references.
Their callers hand in every workspace.
"""

import gc
import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from llvmlite import binding as llvm
from numba import extending, njit, types, version_info
from numba.core import caching, codegen, compiler, event, registry

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_SHORTCUTS = (0, 62) <= version_info.short <= (0, 68)
_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]
_UNCACHED = (
    "compiling without a cache, as none can be written, so every run repeats this. "
    "Set NUMBA_CACHE_DIR to a writable folder."
)

intrinsic: Any = extending.intrinsic  # callers leave out the first argument, which mypy cannot know


class _KernelCode(codegen.JITCodeLibrary):
    """A kernel's code, with fewer of LLVM's passes than Numba would run.

    The forests' loops are short and vectorised by hand, so they are best left as they are.
    """

    def _passes(self) -> Any:
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_unrolling = options.loop_vectorization = options.loop_interleaving = False
        return llvm.create_pass_builder(self._codegen._tm, options)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        manager = llvm.create_new_module_pass_manager()
        manager.add_sroa_pass()
        manager.add_simplify_cfg_pass()
        manager.run(module, self._passes())

    def _optimize_final_module(self) -> None:
        passes = self._passes()
        passes.getModulePassManager().run(self._final_module, passes)


class _HelperCode(_KernelCode):
    """A helper's code. It only runs inside a kernel, so it needs no machine code of its own."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Compiler(compiler.Compiler):
    """Numba's compiler, with the shortcuts above on the versions that are known to allow them."""

    def compile_extra(self, function: Any) -> Any:
        state, collecting = self.state, gc.isenabled()
        if _SHORTCUTS:
            kind = _HelperCode if state.flags.no_compile else _KernelCode
            state.library = kind(state.targetctx.codegen(), function.__name__)
            state.library.enable_object_caching()
        gc.disable()  # it would search Numba's many new objects again and again
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper into the kernels that call it. Its integer arguments become int64."""

    @cache
    def compiled(*kinds: Any) -> Any:
        flags: Any = compiler.Flags()
        target = registry.cpu_target
        target.options.parse_as_flags(flags, _OPTIONS | {"no_cpython_wrapper": True})
        flags.no_compile = flags.forceinline = flags.no_rewrites = True
        contexts = target.typing_context, target.target_context
        return _Compiler(*contexts, None, kinds, None, flags, {}).compile_extra(function)

    def typed(_: Any, *kinds: Any) -> Any:
        helper = compiled(*(types.int64 if isinstance(k, types.Integer) else k for k in kinds))

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            context.add_linking_libs([helper.library])
            return context.call_internal(builder, helper.fndesc, signature, args)

        return helper.signature, emit

    context = inspect.Parameter("_", inspect.Parameter.POSITIONAL_ONLY)
    parameters = [context, *inspect.signature(function).parameters.values()]
    vars(typed).update(__signature__=inspect.Signature(parameters))
    typed.__name__ = function.__name__
    return intrinsic(typed)


def entry(function: Callable[..., Any], pipeline: type = _Compiler) -> Any:
    """Compile a kernel that Python calls. It releases the GIL and is cached on disk."""
    # Numba's cache watches only the function's own file. It names the cache after the function,
    # so a digest of the whole engine in that name makes an edit to any helper take effect.
    function.__qualname__ += f"_{_DIGEST}"
    kernel: Any = njit(nogil=True, pipeline_class=pipeline, **_OPTIONS)(function)
    try:
        kernel._cache = _Cache(function)  # as cache=True does, with Numba's own class
    except RuntimeError:  # no folder is writable
        _NOTICE.message = _UNCACHED
    return kernel


def unrolled_entry(function: Callable[..., Any]) -> Any:
    """Like ``entry``, with all of Numba's passes: slower to compile, but loops are unrolled."""
    return entry(function, compiler.Compiler)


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
