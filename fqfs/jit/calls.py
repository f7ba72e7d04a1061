"""The decorators, and the call from Python into compiled code."""

import functools
import operator
import struct
import typing
from collections.abc import Callable, Iterator
from typing import Any, Generic, NoReturn, ParamSpec, TypeVar, cast

import numpy as np

from fqfs.jit import loader, sources
from fqfs.jit.linker import Engine

P = ParamSpec("P")
R = TypeVar("R", bound=int | None)
F = TypeVar("F", bound=Callable[..., Any])

# What a parameter is: `int`, an array's item type, or a named tuple's class with its fields' shapes.
Shape = type[int] | np.dtype[Any] | tuple[type, list["Shape"]]

# The functions that kernels may call, each with whether it is inlined. `None` leaves that to the compiler.
HELPERS: dict[Callable[..., Any], bool | None] = {}


def inline(function: F) -> F:
    """Mark a small function that kernels call. It is compiled into each caller."""
    HELPERS[function] = True
    return function


def subroutine(function: F) -> F:
    """Mark a larger function that kernels call. The compiler decides whether to inline it."""
    HELPERS[function] = None
    return function


def stage(function: F) -> F:
    """Mark a whole loop that kernels call. It is never inlined, so a profile shows it under its own name."""
    HELPERS[function] = False
    return function


def shapes_of(annotated: Any) -> list[Shape]:
    """Return the shapes of a function's parameters, or of a named tuple's fields."""
    return [_shape(hint) for name, hint in annotated.__annotations__.items() if name != "return"]


@functools.cache
def _shape(hint: Any) -> Shape:
    if hint in (int, bool):
        return int
    if hasattr(hint, "_fields"):
        return hint, shapes_of(hint)
    item = hint
    while typing.get_args(item):
        item = typing.get_args(item)[-1]
    return cast(np.dtype[Any], np.dtype(item))


def _mistakes(name: str, value: Any, shape: Shape) -> Iterator[str]:
    """Yield a sentence for each way in which an argument is not what its parameter declares."""
    kind = type(value).__name__
    if isinstance(shape, tuple):
        declared, shapes = shape
        if isinstance(value, tuple) and len(value) == len(shapes):
            for field, part, inner in zip(cast(Any, declared)._fields, value, shapes, strict=True):
                yield from _mistakes(f"{name}.{field}", part, inner)
        else:
            yield f"{name} must be a {declared.__name__}, not {kind}"
    elif shape is int:
        try:
            struct.pack("q", operator.index(value))
        except (TypeError, struct.error):
            yield f"{name} must be an integer that fits in int64, not this {kind}"
    elif type(value) is not np.ndarray:
        yield f"{name} must be an array of {shape}, not {kind}"
    elif value.dtype != shape:
        yield f"{name} must be an array of {shape}, not of {value.dtype}"
    elif value.ndim != 1 or not value.flags.c_contiguous:
        yield f"{name} must be a flat, contiguous array"


def _flatten(name: str, shape: Shape, statements: list[str]) -> list[str]:
    """Return an expression for each word of an argument, and add the statements that unpack its tuples.

    An integer is its own word. An array's is the address of its object, which the machine code checks.
    """
    if not isinstance(shape, tuple):
        return [name if shape is int else f"_id({name})"]
    fields = {f"{name}__{index}": inner for index, inner in enumerate(shape[1])}
    statements.append(f"{', '.join(fields)}, = {name}")
    return [word for field, inner in fields.items() for word in _flatten(field, inner, statements)]


# Each kernel gets a caller of its own, with its name and parameters. So Python checks the arguments' number
# and names, and a profile shows the kernel. A loop over the arguments would hold the GIL far longer.
_CALLER = """\
def caller({parameters}):
    try:
        {unpacking}
        _frame = _pack({words})
    except _BAD_ARGUMENT:
        _frame = None
    _result = _Result()
    if _frame is None or _entry(_result, _result, _frame):
        _fail({parameters})
    return _result[0]
"""


class Kernel(Generic[P, R]):
    """A function that runs as machine code. `function` is the Python that it was compiled from."""

    def __init__(self, function: Callable[P, R]) -> None:
        self.function: Callable[P, R] = stage(function)  # for when another kernel calls it
        self.keeps_gil = self.is_callback = False
        self._caller: Callable[P, R] | None = None
        sources.pin(function.__module__)

    def __call__(self, /, *args: P.args, **kwargs: P.kwargs) -> R:
        if self._caller is None:
            self._caller = self.bound_to(loader.engine_of(self.function.__module__))
        return self._caller(*args, **kwargs)

    @functools.cached_property
    def parameters(self) -> dict[str, Shape]:
        code = self.function.__code__
        return dict(zip(code.co_varnames[: code.co_argcount], shapes_of(self.function), strict=True))

    def address(self) -> int:
        """Return the C function of a `@callback`."""
        return loader.address(loader.engine_of(self.function.__module__), f"fqfs_c_{self.function.__name__}")

    def bound_to(self, engine: Engine) -> Callable[P, R]:
        """Return a function that calls this kernel's machine code in an engine from `loader`."""
        name, statements = self.function.__name__, list[str]()
        words = [str(id(np.ndarray))]  # a frame starts with the type that every array must have
        for parameter, shape in self.parameters.items():
            words += _flatten(parameter, shape, statements)
        source = _CALLER.format(
            parameters=", ".join(self.parameters),
            unpacking="; ".join(statements),
            words=", ".join(words),
        )
        names: dict[str, Any] = {
            "_BAD_ARGUMENT": (TypeError, ValueError, OverflowError, struct.error),
            "_Result": loader.Result,
            "_engine": engine,  # keeps the machine code loaded
            "_entry": loader.entry(engine, name, self.keeps_gil),
            "_fail": self._fail,
            "_id": id,
            "_pack": struct.Struct(f"{len(words)}q").pack,
        }
        exec(compile(source, f"<kernel in {self.function.__module__}>", "exec"), names)
        caller = names["caller"]  # renamed only now, since a kernel's name may be one of those above
        caller.__code__ = caller.__code__.replace(co_name=name, co_qualname=name)
        caller.__qualname__, caller.__defaults__ = name, self.function.__defaults__
        return cast(Callable[P, R], caller)

    def _fail(self, *args: Any) -> NoReturn:
        """Raise the error for a failed call: a wrong argument if there is one, or else an overrun."""
        for (name, shape), value in zip(self.parameters.items(), args, strict=True):
            for mistake in _mistakes(name, value, shape):
                raise TypeError(f"{self.function.__name__}(): {mistake}")
        raise IndexError(f"{self.function.__name__} went out of bounds")


def kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """Mark a function that Python calls. Its annotations are its one signature."""
    return Kernel(function)


def brief(marked: Kernel[P, R]) -> Kernel[P, R]:
    """Mark a kernel that takes only microseconds a block. Winning the GIL back would take longer."""
    marked.keeps_gil = True
    return marked


def callback(marked: Kernel[P, R]) -> Kernel[P, R]:
    """Mark a kernel that C code calls, by its `address`. Its parameters are all integers."""
    marked.is_callback = True
    return marked
