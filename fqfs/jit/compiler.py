"""Compiles kernel modules to object files: `python -m fqfs.jit.compiler MODULE FILE [MODULE FILE ...]`."""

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
from fqfs.jit.calls import HELPERS, Kernel, Shape
from fqfs.jit.lower_scalar import WORD, Span, make_span

__all__ = ["lower_vector"]  # imported for what it registers

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# Where a numpy array object keeps its data and shape pointers, in words after the object header.
# Every compiled extension relies on these, so numpy cannot move them.
_DATA, _SHAPE = (object.__basicsize__ // 8 + field for field in (0, 2))


def _type_of(shape: Shape) -> Any:
    if isinstance(shape, tuple):
        return types.BaseTuple.from_types([_type_of(field) for field in shape[1]], shape[0])
    return types.int64 if shape is int else Span(numba.from_dtype(shape))


def _unpack(context: Any, builder: Any, kind: Any, frame: Any, slots: Iterator[int]) -> Any:
    """Emit code that builds a value of type `kind` from the next words of a call's frame."""

    def word(address: Any, index: int) -> Any:
        return builder.load(builder.gep(builder.inttoptr(address, WORD.as_pointer()), [WORD(index)]))

    if isinstance(kind, types.BaseTuple):
        fields = [_unpack(context, builder, field, frame, slots) for field in kind]
        return context.make_tuple(builder, kind, fields)
    value = word(frame, next(slots))
    if not isinstance(kind, Span):
        return value
    data = builder.inttoptr(word(value, _DATA), ir.IntType(kind.dtype.bitwidth).as_pointer())
    return make_span(context, builder, kind, data, word(word(value, _SHAPE), 0))


def _translate(kernel: Kernel[..., Any]) -> Any:
    """Return an LLVM module whose one public function runs `kernel` on a frame of arguments."""
    kind = types.Tuple([_type_of(shape) for shape in kernel.shapes])
    body = numba.njit(**_OPTIONS)(kernel.function)

    def typed(_: Any, frame: Any) -> Any:
        return kind(frame), lambda context, builder, _, args: _unpack(
            context, builder, kind, args[0], count()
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
    tuning.loop_unrolling = False  # the hot loops are vectors already; unrolling only adds compile time
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(linked, passes)
    return bytes(machine.emit_object(linked))


if __name__ == "__main__":
    for module_name, file in zip(sys.argv[1::2], sys.argv[2::2], strict=True):
        cache.write(Path(file), compile_module(module_name))
