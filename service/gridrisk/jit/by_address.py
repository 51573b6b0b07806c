"""Calls from a kernel to a function at an address: another kernel, or Python.

Numba copies a helper into each caller and optimises it again at every level. For the network's solver that
takes minutes, where calling it by address compiles it once.
"""

import ctypes
import zlib
from collections.abc import Callable, Iterable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core.cgutils import unpack_tuple
from numba.extending import intrinsic

from gridrisk.jit.compiler import IS_PLAIN_PYTHON, Kernel

_entries: dict[int, Any] = {}  # kept for the life of the process


def address_of(function: Callable[..., float], *arguments: object) -> int:
    """Where a kernel that returns a float is, once compiled for arguments of exactly these types.

    The address is that of two numbers: the function's own address, and a digest of its types, which
    `call_at` compares with the caller's.
    """
    if IS_PLAIN_PYTHON:
        _entries[id(function)] = function
        return id(function)
    dispatcher: Any = function
    signature = tuple(map(numba.typeof, arguments))
    if Kernel.note_call:
        Kernel.note_call(dispatcher, signature)
        return 0
    dispatcher.compile(signature)
    compiled = dispatcher.overloads[signature]
    assert compiled.signature.return_type == numba.float64
    pointer = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return int(_entries.setdefault(pointer, np.array([pointer, _digest(signature)], np.int64)).ctypes.data)


def _digest(types: Iterable[Any]) -> int:
    """Of how values lie in memory, which being read-only or a constant does not change."""

    def layout(kind: Any) -> object:
        if isinstance(kind, numba.types.BaseTuple):
            return getattr(kind, "fields", ()), list(map(layout, kind.types))
        if isinstance(kind, numba.types.Array):
            return str(kind.dtype), kind.ndim, kind.layout
        return str(numba.types.unliteral(kind))

    return zlib.crc32(repr(list(map(layout, types))).encode())


def _call_at(_: object, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        result = signature.return_type
        types = tuple(arguments)
        number = ir.IntType(64)
        entry = builder.inttoptr(values[0], number.as_pointer())
        pointer, digest = (builder.load(builder.gep(entry, [number(at)])) for at in range(2))
        with builder.if_then(builder.icmp_signed("!=", digest, number(_digest(types))), likely=False):
            convention.return_user_exc(
                builder, TypeError, ("a kernel was called by address with other types",)
            )
        function = builder.inttoptr(pointer, convention.get_function_type(result, types).as_pointer())
        status, value = convention.call_function(
            builder, function, result, types, unpack_tuple(builder, values[1])
        )
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return value

    return numba.float64(address, arguments), generate


def _call_python(_: object, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), [])

    return numba.float64(address), generate


def call_at(address: int, arguments: tuple[object, ...]) -> float:
    """Within a kernel: call what is at an `address_of`, with arguments of the same types."""
    return float(_entries[address](*arguments))


def call_python(address: int) -> float:
    """Within a kernel: call a `ctypes.CFUNCTYPE(c_double)`. That takes the GIL."""
    return float(ctypes.CFUNCTYPE(ctypes.c_double)(int(address))())


if not IS_PLAIN_PYTHON:
    call_at = intrinsic(_call_at)
    call_python = intrinsic(_call_python)
