"""How hot loops are compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np
from numba.core.event import Event, Listener, register

Function = TypeVar("Function", bound=Callable[..., object])

_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# Wrappers that unpack named tuples take longer to compile than the loops inside them.
_INTERNAL = {**_OPTIONS, "no_cpython_wrapper": True}

# Hides a constant from numba, which would compile a helper again for each literal passed to it.
plain = cast(Callable[[int], int], np.int64)


def kernel(function: Function) -> Function:
    """Compile a loop that releases the GIL. It may not allocate: its caller passes every array.

    Without numba's runtime there is no reference counting, which otherwise costs atomic operations
    on each array of a named tuple in each call.
    """
    return cast(Function, numba.njit(nogil=True, cache=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a helper into the kernels that call it. Python cannot call it."""
    return cast(Function, numba.njit(forceinline=True, **_INTERNAL)(function))


def subroutine(function: Function) -> Function:
    """Compile a helper that is too large, or too seldom used, to inline. Python cannot call it."""
    return cast(Function, numba.njit(**_INTERNAL)(function))


class _CompileWatch(Listener):  # type: ignore[misc]
    # Compiles nest, and numba's global lock serialises them, so a plain counter is safe.
    depth = 0

    def on_start(self, event: Event) -> None:
        self.depth += 1

    def on_end(self, event: Event) -> None:
        self.depth -= 1


_watch = _CompileWatch()
register("numba:compile", _watch)


def is_compiling() -> bool:
    """Whether a kernel is being compiled now, as opposed to loaded from the cache."""
    return _watch.depth > 0
