"""How hot loops are compiled. No other package knows numba.

With NUMBA_DISABLE_JIT=1 nothing is compiled. Kernels then run as plain Python, so a debugger can stop in
them.
"""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload_method

from gridrisk.jit.by_address import address_of, call_at, call_python
from gridrisk.jit.compiler import IS_PLAIN_PYTHON, HelperCompiler, Kernel

__all__ = ["address_of", "call_at", "call_python", "inlined", "kernel", "plain", "subroutine", "with_methods"]

Function = TypeVar("Function", bound=Callable[..., object])
Class = TypeVar("Class", bound=type)

# Without numba's runtime there is no reference counting, which costs atomic operations on each array in each
# call.
_KERNEL = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# Wrappers that unpack named tuples take longer to compile than the loops inside them.
_HELPER = {**_KERNEL, "no_cpython_wrapper": True, "pipeline_class": HelperCompiler}
_methods: dict[str, dict[type, Callable[..., object]]] = {}

# Hides a constant from numba, which would compile a helper again for each literal passed to it.
plain = cast(Callable[[int], int], np.int64)


def kernel(function: Function) -> Function:
    """Compile a loop that releases the GIL. It cannot allocate or return an array: its caller passes each."""
    if IS_PLAIN_PYTHON:
        # Compiled code wraps around and divides by zero without a warning.
        return np.errstate(all="ignore")(function)
    return cast(Function, Kernel(function, {"nogil": True, **_KERNEL}))


def inlined(function: Function) -> Function:
    """Compile a helper into the kernels that call it. Python cannot call it once it is compiled."""
    return cast(Function, numba.njit(forceinline=True, **_HELPER)(function))


def subroutine(function: Function) -> Function:
    """The same, for a helper that is too large, or too seldom used, to inline."""
    return cast(Function, numba.njit(**_HELPER)(function))


def with_methods(kind: Class) -> Class:
    """Let kernels call a named tuple's methods. A kernel is compiled once for each class that it is given.

    Methods of one name must take as many arguments in every class.
    """
    for name, method in vars(kind).items():
        if inspect.isfunction(method) and method.__module__ == kind.__module__:
            if name not in _methods:
                _declare_method(name, _methods.setdefault(name, {}), inspect.signature(method))
            _methods[name][kind] = method
    return kind


def _declare_method(
    name: str, by_class: dict[type, Callable[..., object]], signature: inspect.Signature
) -> None:
    def choose(self: Any, *_: object) -> Callable[..., object] | None:
        return by_class.get(self.instance_class)

    choose.__signature__ = signature  # type: ignore[attr-defined]
    options = {"forceinline": True, **_HELPER}
    overload_method(numba.types.NamedTuple, name, jit_options=options, strict=False)(choose)
