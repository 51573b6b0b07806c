"""How hot loops are compiled."""

import inspect
import zlib
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core.cgutils import unpack_tuple
from numba.extending import intrinsic, overload_method

from gridrisk.compiling import HelperCompiler, Kernel

Function = TypeVar("Function", bound=Callable[..., object])
Class = TypeVar("Class", bound=type)

_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# Wrappers that unpack named tuples take longer to compile than the loops inside them.
_INTERNAL = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": HelperCompiler}

_entries: dict[int, Any] = {}  # kept for the life of the process

# Hides a constant from numba, which would compile a helper again for each literal passed to it.
plain = cast(Callable[[int], int], np.int64)


def kernel(function: Function) -> Function:
    """Compile a loop that releases the GIL. It may not allocate: its caller passes every array.

    Without numba's runtime there is no reference counting, which otherwise costs atomic operations
    on each array of a named tuple in each call.
    """
    return cast(Function, Kernel(function, {"nogil": True, **_OPTIONS}))


def inlined(function: Function) -> Function:
    """Compile a helper into the kernels that call it. Python cannot call it."""
    return cast(Function, numba.njit(forceinline=True, **_INTERNAL)(function))


def subroutine(function: Function) -> Function:
    """Compile a helper that is too large, or too seldom used, to inline. Python cannot call it."""
    return cast(Function, numba.njit(**_INTERNAL)(function))


def address_of(function: Callable[..., float], *arguments: object) -> int:
    """Where a kernel that returns a float is, once compiled for arguments of exactly these types.

    Numba copies a helper into each caller and optimises it again at every level. For the network's solver
    that takes minutes, where calling it by address compiles it once. The address is that of two numbers: the
    function's own address, and a digest of its types, which `call_at` compares with the caller's.
    """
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


@intrinsic  # type: ignore[untyped-decorator]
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


# Within a kernel: call what is at an `address_of`, with a tuple of arguments of the same types.
call_at = cast(Callable[[int, tuple[object, ...]], float], _call_at)


@intrinsic  # type: ignore[untyped-decorator]
def _call_python(_: object, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), [])

    return numba.float64(address), generate


# Within a kernel: call a `ctypes.CFUNCTYPE(c_double)` at an address. That takes the GIL.
call_python = cast(Callable[[int], float], _call_python)
_methods: dict[str, dict[type, Callable[..., object]]] = {}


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
    options = {"forceinline": True, **_INTERNAL}
    overload_method(numba.types.NamedTuple, name, jit_options=options, strict=False)(choose)
