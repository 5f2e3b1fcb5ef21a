"""Compile sooner, and into faster code, through Numba's private names.

Only `jit.py` imports this module, and only on the versions of Numba that it was tested with.
Kernels run without Numba's runtime here, so they never count references.
"""

import gc
import inspect
import pickle
from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import binding as llvm
from numba import extending, njit, types
from numba.core import caching, codegen, compiler, registry

from . import notices

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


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
    """Numba's compiler, with the shortcuts above."""

    def compile_extra(self, function: Any) -> Any:
        state, collecting = self.state, gc.isenabled()
        kind = _HelperCode if state.flags.no_compile else _KernelCode
        state.library = kind(state.targetctx.codegen(), function.__name__)
        state.library.enable_object_caching()
        gc.disable()  # it would search Numba's many new objects again and again
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


def helper(function: Callable[..., Any]) -> Any:
    """Type a helper once, and optimise it only inside the kernels that call it."""

    @cache
    def compiled(*kinds: Any) -> Any:
        flags: Any = compiler.Flags()
        target = registry.cpu_target
        target.options.parse_as_flags(flags, _OPTIONS | {"no_cpython_wrapper": True})
        flags.no_compile = flags.forceinline = flags.no_rewrites = True
        contexts = target.typing_context, target.target_context
        return _Compiler(*contexts, None, kinds, None, flags, {}).compile_extra(function)

    def typed(_: Any, *kinds: Any) -> Any:
        notices.announce_compiling()
        code = compiled(*(types.int64 if isinstance(k, types.Integer) else k for k in kinds))

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            context.add_linking_libs([code.library])
            return context.call_internal(builder, code.fndesc, signature, args)

        return code.signature, emit

    context = inspect.Parameter("_", inspect.Parameter.POSITIONAL_ONLY)
    parameters = [context, *inspect.signature(function).parameters.values()]
    vars(typed).update(__signature__=inspect.Signature(parameters))
    typed.__name__ = function.__name__
    return extending.intrinsic(typed)


def kernel(function: Callable[..., Any], unrolled: bool, cached: bool) -> Any:
    """Compile a kernel, with all of Numba's passes only if its loops are to be unrolled."""
    pipeline = compiler.Compiler if unrolled else _Compiler
    compiled: Any = njit(nogil=True, pipeline_class=pipeline, **_OPTIONS)(function)
    if cached:
        compiled._cache = _Cache(function)  # as cache=True does, with Numba's own class
    return compiled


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
            notices.say(notices.UNCACHED)
