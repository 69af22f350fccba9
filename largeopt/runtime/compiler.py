"""Numba's compiler without the work that no kernel needs, so that a first solve starts sooner.

Each saving replaces one step of Numba's, and holds only while one of our kernels is compiled. A
version of Numba that is newer than these replacements gets none of them.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
from numba.core import codegen, compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.targetconfig import ConfigStack
from numba.core.types.functions import BaseFunction

# Raise this once the tests pass with a later version.
NEWEST_KNOWN_NUMBA = (0, 68)
KNOWS_NUMBA = numba.version_info.short <= NEWEST_KNOWN_NUMBA

# These passes serve closures, comprehensions and `with` blocks, and no kernel has any of those.
UNUSED_PASSES = ("inline_closure_likes", "make_function_op_code_to_jit_function", "with_lifting")
# The mangled name of the function through which Python calls a kernel begins with this.
PYTHON_ENTRY_PREFIX = "_ZN7cpython"


@cache
def _can_mark_functions() -> bool:
    """Whether llvmlite can give a function an attribute. An old one marks the result instead."""
    module = codegen.ll.parse_assembly("define void @f() { ret void }")
    module.get_function("f").add_function_attribute("noinline")
    try:
        module.verify()
    except RuntimeError:
        return False
    return True


class _KernelLibrary(codegen.JITCodeLibrary):
    """The code of a kernel, which LLVM optimizes once.

    Numba would optimize each function and then the whole twice, so as to remove reference counts.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        # The entry from Python is long, but it only unpacks the arguments, once for each call.
        for function in module.functions:
            if function.name.startswith(PYTHON_ENTRY_PREFIX) and _can_mark_functions():
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")

    def _optimize_final_module(self) -> None:
        passes = self._codegen._module_pass_manager()
        # From Numba 0.62 on, the passes come with the builder that they must be given.
        passes, *builder = passes if isinstance(passes, tuple) else (passes,)
        passes.run(self._final_module, *builder)


class _HelperLibrary(_KernelLibrary):
    """The code of a helper. It is optimized, and made machine code, only as a part of kernels."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class KernelCompiler(compiler.Compiler):
    """The `pipeline_class` of a kernel."""

    library_class = _KernelLibrary

    def define_pipelines(self) -> list[Any]:
        """Numba's passes, less the unused ones."""
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [p for p in pipeline.passes if p[0].name() not in UNUSED_PASSES]
        return pipelines

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        """Compile a function into a library of our class."""
        state = self.state
        state.library = self.library_class(state.targetctx.codegen(), func.__qualname__)
        state.library.enable_object_caching()
        return super().compile_extra(func)


class HelperCompiler(KernelCompiler):
    """The `pipeline_class` of a helper."""

    library_class = _HelperLibrary

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        """Compile a function that only other compiled code can call."""
        self.state.flags.no_compile = True
        compiled = super().compile_extra(func)
        # Callers find a function by its entry point. This one has none, so its description serves.
        key = compiled.fndesc
        self.state.targetctx.insert_user_function(key, compiled.fndesc, [compiled.library])
        return compiled._replace(entry_point=key)


_resolve_call = BaseFunction.get_call_type
_resolved_calls: dict[tuple, tuple[Any, object]] = {}


def _resolve_call_once(function: Any, context: Any, arguments: tuple, keywords: dict) -> object:
    """The signature of a built-in operation. Numba would try all candidates at each use again."""
    flags = ConfigStack.top_or_none()
    if keywords or flags is None:
        return _resolve_call(function, context, arguments, keywords)
    # Equal functions may be distinct objects, and each notes its own implementations. Those take
    # on the caller's flags, and ours differ only in `fastmath`.
    key = (id(function), function, bool(flags.fastmath), *arguments)
    if key not in _resolved_calls:
        signature = _resolve_call(function, context, arguments, keywords)
        _resolved_calls[key] = signature, function.get_impl_key(signature)
    # The user's own compiled code may have noted another implementation meanwhile.
    signature, implementation = _resolved_calls[key]
    function._impl_keys[signature.args] = implementation
    return signature


@contextmanager
def compiling_quickly() -> Iterator[None]:
    """Within this context, calls are resolved once, and no garbage is collected.

    The compiler makes so many objects that looking for garbage among them slows it down. The lock
    keeps other threads from compiling meanwhile.
    """
    with global_compiler_lock:
        collects_garbage, resolve_call = gc.isenabled(), BaseFunction.get_call_type
        gc.disable()
        if KNOWS_NUMBA:
            BaseFunction.get_call_type = _resolve_call_once  # type: ignore[method-assign, assignment]
        try:
            yield
        finally:
            BaseFunction.get_call_type = resolve_call  # type: ignore[method-assign]
            if collects_garbage:
                gc.enable()
