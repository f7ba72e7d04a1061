"""The project's source code, as the compiler's input: which modules hold kernels, and which feed them."""

import ast
import functools
import importlib.util
import os
import sys
from collections.abc import Iterator
from pathlib import Path

PACKAGES = ("fqfs", "fqfs.codecs", "fqfs.daemon", "fqfs.fusefs")  # in a clone, each is a folder of its own
_JIT = "fqfs.jit"


@functools.cache
def _stem(module: str) -> str | None:
    """Return a module's path without `.py`, or a package's folder. Only a top package is ever imported."""
    parent, _, last = module.rpartition(".")
    if parent and module not in PACKAGES:
        above = _stem(parent)
        return above and f"{above}/{last}"
    spec = importlib.util.find_spec(module)
    return spec.origin.removesuffix(".py").removesuffix("/__init__") if spec and spec.origin else None


@functools.cache
def text_of(module: str) -> bytes | None:
    """Return a module's source as this process first saw it, or None if there is no such module."""
    if stem := _stem(module):
        for path in (f"{stem}/__init__.py", f"{stem}.py"):
            try:
                with open(path, "rb", buffering=0) as file:  # noqa: PTH123, as pathlib would double the time
                    return file.read()
            except (FileNotFoundError, NotADirectoryError):
                continue
    return None


@functools.cache
def pin(module: str) -> None:
    """Read the source of a module that is being imported, and of the project's modules before it.

    If fqfs is then upgraded under this process, it still asks for the kernels that match its Python.
    """
    own_package = module.partition(".")[0] + "."
    for name in [module, *(name for name in list(sys.modules) if name.startswith(("fqfs.", own_package)))]:
        text_of(name)


def forget() -> None:
    """Read every source afresh from now on."""
    text_of.cache_clear()


def _modules_in(package: str) -> Iterator[str]:
    root = _stem(package)
    assert root
    for folder, subfolders, files in os.walk(root):
        subfolders[:] = [name for name in subfolders if name != "__pycache__"]
        for file in files:
            if file.endswith(".py") and file.removesuffix(".py").isidentifier():
                parts = Path(folder, file).relative_to(root).with_suffix("").parts
                yield ".".join([package, *parts]).removesuffix(".__init__")


@functools.cache
def kernel_modules() -> tuple[str, ...]:
    """Return the modules to compile ahead of their use, the longest first."""
    texts = {name: text_of(name) or b"" for package in PACKAGES for name in _modules_in(package)}
    names = [name for name, text in texts.items() if b"\n@kernel" in text and not _is_jit(name)]
    return tuple(sorted(names, key=lambda name: (-len(texts[name]), name)))


def _is_jit(module: str) -> bool:
    return f"{module}.".startswith(f"{_JIT}.")


def _imported(node: ast.AST, package: str) -> Iterator[str]:
    """Yield every name that may be a module which this code imports when it runs."""
    if isinstance(node, ast.Import):
        for alias in node.names:  # `import a.b` also gives access to `a`
            parts = alias.name.split(".")
            yield from (".".join(parts[:end]) for end in range(1, len(parts) + 1))
    elif isinstance(node, ast.ImportFrom):
        parent = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
        yield parent
        yield from (f"{parent}.{alias.name}" for alias in node.names)
    elif not isinstance(node, ast.expr):
        is_for_types = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
        for child in node.orelse if isinstance(node, ast.If) and is_for_types else ast.iter_child_nodes(node):
            yield from _imported(child, package)


@functools.cache
def _imports(text: bytes, package: str) -> frozenset[str]:
    return frozenset(_imported(ast.parse(text), package))


def inputs_of(module: str) -> list[str]:
    """Return the modules whose source can end up in a module's machine code.

    They are the compiler's own, the module, and all of the project that it imports, however indirectly:
    numba compiles helpers and constants into their callers.
    """
    found, waiting = set(_modules_in(_JIT)), [module]
    projects = ("fqfs", module.partition(".")[0])
    while waiting:
        name = waiting.pop()
        if name not in found and name.partition(".")[0] in projects and (text := text_of(name)) is not None:
            found.add(name)
            is_package = Path(f"{_stem(name)}/__init__.py").exists()
            waiting += _imports(text, name if is_package else name.rpartition(".")[0])
    return sorted(found | {module})
