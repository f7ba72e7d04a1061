import ast
from collections import Counter

import pytest

from support.parts import ROOT

# A layer imports only layers of a lower rank, and itself.
RANKS = {
    "base": 0,
    "jit": 1,
    "storage": 1,
    "codecs": 2,
    "fastq": 2,
    "archive": 3,
    "gzip": 4,
    "verification": 5,
    "custody": 6,
    "copies": 7,
    "api": 8,
    "daemon": 9,
    "fusefs": 9,
    "demo": 10,
    "cli": 11,
    "__main__": 12,
}
BASE_MODULES = {"errors", "limits", "options", "util", "version"}
SOURCES = sorted(
    path for folder in ("fqfs", "codecs", "daemon", "fusefs") for path in (ROOT / folder).rglob("*.py")
)


def layer_of(module):
    name = [*module.split("."), "api"][1]
    layer = "base" if name in BASE_MODULES else name if name in RANKS else "api"
    return layer, RANKS[layer]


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


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text()) for path in SOURCES)
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
