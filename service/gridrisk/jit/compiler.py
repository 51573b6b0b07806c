"""Makes the first run shorter. Numba skips work that kernels do not need, and processes share the rest."""

import gc
import threading
import time
from collections.abc import Callable
from typing import Any, ClassVar

import llvmlite.binding as llvm
import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.event import Event, Listener, register
from numba.core.registry import CPUDispatcher

from gridrisk.jit.cache import cache_for, is_waiting

IS_PLAIN_PYTHON = bool(numba.config.DISABLE_JIT)


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Numba only prunes reference counts here, and kernels have none."""
        module.data_layout = self._codegen._data_layout


class _HelperLibrary(_KernelLibrary):
    """A helper runs only as a part of some kernel, so it needs no machine code of its own."""

    def _finalize_final_module(self) -> None:
        # Numba still stores a pointer in each of these.
        names = [each.name for each in self._final_module.global_variables if "NumbaEnv" in each.name]
        self._pointers = llvm.parse_assembly(
            "".join(f'@"{name}" = common global i8* null\n' for name in names)
        )
        self._codegen._add_module(self._pointers)
        self._codegen._engine.finalize_object()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _KernelCompiler(Compiler):  # type: ignore[misc]
    library = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class HelperCompiler(_KernelCompiler):
    library = _HelperLibrary


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """Of the processes that share a cache, one compiles it while the others wait."""

    # A scout sets this. It is then told of each call, and no kernel runs.
    note_call: "ClassVar[Callable[[Kernel, Any], None] | None]" = None

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(
            function, targetoptions={"nopython": True, **options}, pipeline_class=_KernelCompiler
        )
        self._cache = cache_for(function)  # as cache=True does with numba's own

    def __reduce__(self) -> str:
        """A cluster's workers import it by name."""
        return str(self.py_func.__qualname__)

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock, self._cache.claim(signature):
            # Collecting among the compiler's many objects takes a tenth of its time.
            was_collecting = gc.isenabled()
            gc.disable()
            try:
                return super().compile(signature)
            finally:
                if was_collecting:
                    gc.enable()

    def compile_for_others(self, signature: Any) -> None:
        if self._cache.is_free(signature):
            self.compile(signature)

    def _compile_for_args(self, *arguments: Any) -> Any:
        if Kernel.note_call is None:
            return super()._compile_for_args(*arguments)
        Kernel.note_call(self, tuple(map(numba.typeof, arguments)))
        return lambda *_: 2**40  # a kernel that says how far it got has then done everything


class _Stopwatch(Listener):  # type: ignore[misc]
    """Times one kind of numba's events, which nest, and may come from several threads."""

    def __init__(self, kind: str) -> None:
        self.depth = 0
        self._seconds = 0.0
        self._since = 0.0
        self._lock = threading.Lock()
        register(kind, self)

    def on_start(self, event: Event) -> None:
        with self._lock:
            self._since = self._since if self.depth else time.monotonic()
            self.depth += 1

    def on_end(self, event: Event) -> None:
        with self._lock:
            self.depth -= 1
            self._seconds += 0 if self.depth else time.monotonic() - self._since

    def seconds(self) -> float:
        with self._lock:
            return self._seconds + (time.monotonic() - self._since if self.depth else 0)


_compiling = _Stopwatch("numba:compile")
_loading = _Stopwatch("numba:compiler_lock")


def is_compiling() -> bool:
    """Whether a kernel is being compiled now, as opposed to loaded from the cache."""
    return _compiling.depth > 0 or is_waiting()


def seconds_loading() -> float:
    """The time that this process has spent so far on compiling kernels, or loading them."""
    return _loading.seconds()
