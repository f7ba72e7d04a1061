"""Compiles kernel modules to object files: `python -m fqfs.jit.compiler MODULE FILE [MODULE FILE ...]`."""

import functools
import importlib
import sys
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic, register_jitable

from fqfs.jit import cache, lower_vector, target
from fqfs.jit.calls import HELPERS, Kernel, Shape, shapes_of
from fqfs.jit.lower_scalar import BYTE, INT32, WORD, Span, make_span

__all__ = ["lower_vector"]  # imported for what it registers

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# Where numpy's objects keep their fields, in bytes. Every compiled extension relies on these, so numpy
# cannot move them.
_TYPE = object.__basicsize__ - 8
_DATA, _DIMENSIONS, _SHAPE, _DTYPE, _FLAGS = (object.__basicsize__ + 8 * word for word in (0, 1, 2, 5, 6))
_LETTER, _CONTIGUOUS = object.__basicsize__ + 9, 1
_LETTERS = {"uint8": b"B", "uint16": b"H", "uint32": b"I", "int32": b"i", "int64": b"lq"}


def _type_of(shape: Shape) -> Any:
    if isinstance(shape, tuple):
        return types.BaseTuple.from_types([_type_of(field) for field in shape[1]], shape[0])
    return types.int64 if shape is int else Span(numba.from_dtype(shape))


def _unpack(context: Any, builder: Any, kind: Any, frame: Any, slots: Iterator[int]) -> Any:
    """Emit code that builds a value of type `kind` from the next words of a call's frame."""

    def field(address: Any, offset: int, width: Any = WORD) -> Any:
        return builder.load(builder.inttoptr(builder.add(address, WORD(offset)), width.as_pointer()))

    def require(*options: tuple[Any, Any]) -> None:
        holds = functools.reduce(builder.or_, (builder.icmp_unsigned("==", *pair) for pair in options))
        with builder.if_then(builder.not_(holds), likely=False):
            context.call_conv.return_user_exc(builder, TypeError, ())

    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(
            builder, kind, [_unpack(context, builder, part, frame, slots) for part in kind]
        )
    value = field(frame, 8 * next(slots))
    if not isinstance(kind, Span):
        return value
    require((field(value, _TYPE), field(frame, 0)))
    require((field(value, _DIMENSIONS, INT32), INT32(1)))
    require((builder.and_(field(value, _FLAGS, INT32), INT32(_CONTIGUOUS)), INT32(_CONTIGUOUS)))
    letter = field(field(value, _DTYPE), _LETTER, BYTE)
    require(*((letter, BYTE(wanted)) for wanted in _LETTERS[str(kind.dtype)]))
    data = builder.inttoptr(field(value, _DATA), ir.IntType(kind.dtype.bitwidth).as_pointer())
    return make_span(context, builder, kind, data, field(field(value, _SHAPE), 0))


def _translate(kernel: Kernel[..., Any]) -> Any:
    """Return an LLVM module whose one public function runs `kernel` on a frame of arguments."""
    kind = types.Tuple([_type_of(shape) for shape in shapes_of(kernel.function)])
    body = numba.njit(**_OPTIONS)(kernel.function)

    def typed(_: Any, frame: Any) -> Any:
        return kind(frame), lambda context, builder, _, args: _unpack(
            context, builder, kind, args[0], count(1)
        )

    arguments = intrinsic(typed)

    def with_result(frame: int) -> Any:
        return body(*arguments(frame))

    def without_result(frame: int) -> int:
        body(*arguments(frame))
        return 0

    returns = kernel.function.__annotations__["return"] is not None
    outer = numba.njit("int64(int64)", **_OPTIONS)(with_result if returns else without_result)
    (compiled,) = outer.overloads.values()
    module = binding.parse_assembly(compiled.library.get_llvm_str())
    for value in (*module.functions, *module.global_variables):
        if value.name == compiled.fndesc.llvm_func_name:
            value.name = f"fqfs_{kernel.function.__name__}"
        elif not value.is_declaration:
            value.linkage = "internal"
    return module


def compile_module(name: str) -> bytes:
    """Return the object code of all the kernels that a module defines."""
    members = vars(importlib.import_module(name)).values()
    while HELPERS:
        helper, inlined = HELPERS.pop()
        register_jitable(forceinline=inlined, **_OPTIONS)(helper)
    kernels = [item for item in members if isinstance(item, Kernel) and item.function.__module__ == name]
    linked, *others = map(_translate, kernels)
    for other in others:
        linked.link_in(other)
    machine = target.machine()
    tuning = binding.create_pipeline_tuning_options(speed_level=3)
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(linked, passes)
    return bytes(machine.emit_object(linked))


if __name__ == "__main__":
    for module_name, file in zip(sys.argv[1::2], sys.argv[2::2], strict=True):
        cache.write(Path(file), compile_module(module_name))
