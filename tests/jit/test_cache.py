"""Stale machine code never runs: whatever went into an object file is part of its name."""

import importlib
import os
import subprocess
import sys

import llvmlite
import numpy as np
import pytest

from fqfs.jit import cache, sources, target
from fqfs.jit.calls import Kernel
from fqfs.util import cache_dir

KERNEL = "from fqfs.jit import kernel\n{imports}\n\n@kernel\ndef answer() -> int:\n    return VALUE\n"
# Only the toy package's kernel is compiled into the test's own cache.
PRELUDE = "from fqfs.jit import sources; sources.kernel_modules = tuple; from toy.main import answer"


def restart():
    """Forget all that a process remembers."""
    for remembered in (sources._stem, cache._toolchain, target.current, cache_dir.folder, cache_dir._folders):
        remembered.cache_clear()
    sources.forget()
    importlib.invalidate_caches()


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A package whose kernel returns a constant from two imports away, and an empty cache."""
    (folder := tmp_path / "toy").mkdir()
    (folder / "__init__.py").touch()
    (folder / "main.py").write_text(KERNEL.format(imports="from toy.near import VALUE"))
    (folder / "near.py").write_text("from toy.far import VALUE\n")
    (folder / "far.py").write_text("VALUE = 1\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    restart()
    yield folder
    monkeypatch.undo()
    restart()


def store(code):
    restart()
    cache.write(cache.path_of("toy.main"), code)
    assert cache.read("toy.main") == code


def cached():
    restart()
    return cache.read("toy.main")


def python(code):
    return subprocess.run([sys.executable, "-P", "-c", f"{PRELUDE}; {code}"], capture_output=True, text=True)


@pytest.mark.parametrize(
    "statement",
    [
        "from toy.far import VALUE",
        "from toy.far import *",
        "from toy import far as other",
        "from toy import (  # a comment (with brackets)\n    far,\n)",
        "from toy \\\n    import far",
        "import os, toy.far",
        "from . import far",
        "from .far import VALUE",
        "pass; import toy.far",
        "try:\n    pass\nexcept ImportError:\n    import toy.far",
        "def value():\n    from toy.far import VALUE",
        "if TYPE_CHECKING:\n    pass\nelse:\n    import toy.far",
    ],
)
def test_a_change_to_a_module_is_noticed_however_it_is_imported(toy, statement):
    (toy / "near.py").write_text(statement)
    store(b"one")
    (toy / "far.py").write_text("VALUE = 2\n")
    assert cached() is None


def test_a_new_import_is_followed_and_an_undone_change_finds_its_code_again(toy):
    store(b"one")
    (toy / "far.py").write_text("from toy.new import VALUE\n")
    (toy / "new.py").write_text("VALUE = 2\n")
    store(b"two")
    (toy / "new.py").write_text("VALUE = 3\n")
    assert cached() is None
    (toy / "far.py").write_text("VALUE = 1\n")
    assert cached() == b"one"


def test_an_unrelated_change_costs_neither_compiling_nor_parsing(toy, monkeypatch):
    store(b"one")
    (toy / "unrelated.py").write_text("VALUE = 2\n")
    monkeypatch.delattr(sources, "inputs_of")
    assert cached() == b"one"


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setattr(target, "_numba_version", lambda: b"another"),
        lambda patch: patch.setattr(llvmlite, "__version__", "0.1"),
        lambda patch: patch.setattr(np, "__version__", "0.1"),
        lambda patch: patch.setattr(sys.implementation, "cache_tag", "cpython-299"),
        lambda patch: patch.setattr(sys.implementation, "_multiarch", "riscv64-linux-musl", raising=False),
        lambda patch: patch.setenv("NUMBA_CPU_NAME", "another"),
        lambda patch: patch.setenv("NUMBA_CPU_FEATURES", "+another"),
        lambda patch: patch.setenv("NUMBA_BOUNDSCHECK", str(int(not target.current().bounds_checked))),
    ],
    ids=["numba", "llvmlite", "numpy", "python", "system", "processor", "features", "bounds"],
)
def test_another_toolchain_does_not_get_this_ones_code(toy, monkeypatch, change):
    store(b"one")
    change(monkeypatch)
    assert cached() is None


def test_a_processor_is_told_by_its_features_and_not_by_its_speed(toy, monkeypatch):
    def describe(flags, megahertz):
        (toy / "cpuinfo").write_text(f"model\t: 1\ncpu MHz\t: {megahertz}\nflags\t: {flags}\n\nmodel\t: 1\n")

    monkeypatch.delenv("NUMBA_CPU_NAME", raising=False)
    monkeypatch.setattr(target, "_CPU_INFO", toy / "cpuinfo")
    describe("sse2 avx2", 2400)
    store(b"one")
    describe("sse2 avx2", 3100)
    assert cached() == b"one"
    describe("sse2", 2400)
    assert cached() is None


def test_numbas_version_is_read_without_importing_it():
    from importlib.metadata import version

    assert version("numba").encode() in target._numba_version()


def test_every_kernel_is_found_and_depends_on_the_compiler():
    names = {name for package in sources.PACKAGES for name in sources._modules_in(package)}
    names = {name for name in names if not name.startswith(("fqfs.jit", "fqfs.__main__"))}
    modules = [importlib.import_module(name) for name in names if b"kernel" in sources.text_of(name)]
    kernels = [item.function for module in modules for item in vars(module).values() if type(item) is Kernel]
    assert {function.__module__ for function in kernels} == set(sources.kernel_modules())
    assert {"fqfs.jit.compiler", "fqfs.limits"} < set(sources.inputs_of("fqfs.fastq.parser"))


def test_an_edit_that_pythons_bytecode_misses_still_reaches_the_machine_code(toy):
    assert python("print(answer())").stdout == "1\n"
    before = (toy / "far.py").stat()
    (toy / "far.py").write_text("VALUE = 2\n")
    os.utime(toy / "far.py", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert python("print(answer())").stdout == "2\n"
    upgraded = python(f"open({str(toy / 'far.py')!r}, 'w').write('VALUE = 33'); print(answer())")
    assert (upgraded.stdout, upgraded.stderr) == ("2\n", "")


def test_source_that_changes_under_a_running_process_is_not_compiled_for_it(toy):
    done = python(f"open({str(toy / 'far.py')!r}, 'w').write('VALUE = 33'); print(answer())")
    assert "changed while it was running). Run the command again." in done.stderr
    assert not list(cache_dir.folder().glob("*.o"))


def test_a_compiler_that_emits_wrong_code_fails_its_self_test_and_caches_nothing(toy):
    (toy.parent / "sitecustomize.py").write_text(
        "from llvmlite import ir\nir.IRBuilder.ctpop = lambda builder, word: word\n"
    )
    done = python("answer()")
    assert "wrong result of a call). The compiler failed its self-test with numba " in done.stderr
    assert not list(cache_dir.folder().glob("*.o"))
