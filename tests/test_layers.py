import ast

import pytest

from support.parts import ROOT

# A layer imports only layers of a lower rank, and itself.
RANKS = {
    "base": 0,
    "jit": 1,
    "codecs": 2,
    "fastq": 2,
    "archive": 3,
    "api": 4,
    "daemon": 5,
    "fusefs": 5,
    "cli": 7,
}
BASE_MODULES = {"durable", "errors", "limits", "notify", "options", "parallel", "version"}
ABOVE_THE_DAEMON = {"__main__": 8, "demo": 6}
SOURCES = sorted(
    path for folder in ("fqfs", "codecs", "daemon", "fusefs") for path in (ROOT / folder).rglob("*.py")
)


def layer_of(module):
    name = [*module.split("."), "api"][1]
    layer = "base" if name in BASE_MODULES else name if name in RANKS | ABOVE_THE_DAEMON else "api"
    return layer, (RANKS | ABOVE_THE_DAEMON)[layer]


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: str(path.relative_to(ROOT)))
def test_imports_run_one_way(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    own, rank = layer_of(".".join(parts if parts[0] == "fqfs" else ("fqfs", *parts)))
    layers = {layer_of(name) for name in imports_of(path) if name.split(".")[0] == "fqfs"}
    assert {layer for layer, other in layers if other >= rank} <= {own}


def test_only_the_compiler_imports_numba():
    users = {path.name for path in SOURCES if any(name.startswith("numba") for name in imports_of(path))}
    assert users == {"compiler.py", "lower_scalar.py", "lower_vector.py"}
