"""Numba's cache on disk, made fit for a cluster.

By itself Numba passes over a read-only cache, fails on a full or damaged one, and lets processes
that write at once mix up the code for different processors. It also keeps a kernel's old code when
a helper in another file has changed.
"""

import os
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

from numba.core import caching, config
from numba.core.runtime import rtsys

from largeopt.runtime.caching import cached_property

# These decide how every kernel is compiled.
COMPILING_MODULES = {"largeopt.runtime.compiler", "largeopt.runtime.jit"}

# The names of the kernels that were compiled, but could not be saved in any folder.
unsaved: set[str] = set()


def _is_compiled_into_kernels(value: object) -> bool:
    """Whether this is a helper, an intrinsic, a named tuple's class, or one with constants."""
    if isinstance(value, type):
        return issubclass(value, tuple)
    return isinstance(value, tuple) or type(value).__module__.startswith("numba.")


@cache
def _modules_compiled_into(module: str) -> frozenset[str]:
    """The package's other modules whose code can end up in this module's kernels."""
    values = filter(_is_compiled_into_kernels, vars(sys.modules[module]).values())
    origins = {getattr(value, "__module__", module) for value in values} - {module}
    direct = frozenset(origin for origin in origins if origin.startswith("largeopt."))
    return direct.union(*map(_modules_compiled_into, direct))


@cache
def _checksum(module: str) -> int:
    """It is 0 where the source cannot be read, as in a frozen program, which nobody edits."""
    with suppress(OSError), open(sys.modules[module].__file__ or "", "rb") as file:
        return zlib.crc32(file.read())
    return 0


def _lenient_locator(base: Any) -> type:
    """A subclass of one of Numba's locators, each of which stands for a folder."""

    class Locator(base):
        def __init__(self, function: Callable[..., Any], file: str) -> None:
            super().__init__(function, file)
            self._module = function.__module__

        def ensure_cache_path(self) -> None:
            """Numba would reject a folder that it cannot write to, though it can be read."""

        def get_source_stamp(self) -> object:
            """The cache is stale once this changes."""
            others = sorted(_modules_compiled_into(self._module) | COMPILING_MODULES)
            return super().get_source_stamp(), *map(_checksum, others)

    return Locator


@cache
def _cache_classes() -> list[Any]:
    """A cache class for each folder that Numba would try, in Numba's order."""
    classes = []
    for locator in caching.CompileResultCacheImpl._locator_classes:
        lenient = _lenient_locator(locator)
        impl = type("Impl", (caching.CompileResultCacheImpl,), {"_locator_classes": [lenient]})
        classes.append(type("Cache", (caching.FunctionCache,), {"_impl_class": impl}))
    return classes


class KernelCache(caching.NullCache):
    """It reads from the first folder that has the kernel, and writes to the first that lets it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @cached_property
    def _folder_caches(self) -> list[Any]:
        """This kernel's cache in each folder. If NUMBA_CACHE_DIR is set, only that one is used."""
        caches = []
        for cache_class in _cache_classes():
            with suppress(RuntimeError, ValueError, OSError):  # This folder does not apply.
                caches.append(cache_class(self._function))
        return caches[:1] if getattr(config, "CACHE_DIR", "") else caches

    def load_overload(self, sig: object, target_context: Any) -> Any:
        """The compiled kernel for this signature, or None to have Numba compile it."""
        # Numba's own loader sets up the whole compiler, which is slow. Here that waits for a miss.
        rtsys.initialize(target_context)
        for folder_cache in self._folder_caches:
            with suppress(Exception), _locked(folder_cache.cache_path, write=False):
                if (compiled := folder_cache._load_overload(sig, target_context)) is not None:
                    return compiled
        target_context.refresh()
        return None

    def save_overload(self, sig: object, compiled: object) -> None:
        """Save a compiled kernel in the first folder that takes it."""
        for folder_cache in self._folder_caches:
            with suppress(OSError):
                os.makedirs(folder_cache.cache_path, exist_ok=True)
                with _locked(folder_cache.cache_path, write=True):
                    try:
                        folder_cache.save_overload(sig, compiled)
                    except Exception:
                        # The index is damaged, or now names a file that is not whole. Empty it.
                        folder_cache.flush()
                        folder_cache.save_overload(sig, compiled)
                return
            with suppress(OSError):
                folder_cache.flush()
        unsaved.add(self._function.__qualname__)


@contextmanager
def _locked(folder: str, *, write: bool) -> Iterator[None]:
    """Hold the folder's lock, exclusively to write. Where locks do not work, go on without one."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            file = stack.enter_context(open(f"{folder}/largeopt.lock", "ab" if write else "rb"))
            fcntl.flock(file, fcntl.LOCK_EX if write else fcntl.LOCK_SH)
        yield
