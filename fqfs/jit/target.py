"""The processor and the options that kernels are compiled for. numba's own variables choose them."""

import functools
import importlib.util
import os
import sys
from pathlib import Path
from typing import Any, NamedTuple


class Processor(NamedTuple):
    cpu: str
    features: str
    bounds_checked: bool

    def has(self, feature: str) -> bool:
        return f"+{feature}" in self.features.split(",")


@functools.cache
def current() -> Processor:
    from llvmlite import binding

    named = os.environ.get("NUMBA_CPU_NAME")
    features = "" if named == "generic" else binding.get_host_cpu_features().flatten()
    return Processor(
        cpu=named or binding.get_host_cpu_name(),
        features=os.environ.get("NUMBA_CPU_FEATURES", features),
        bounds_checked=os.environ.get("NUMBA_BOUNDSCHECK", "0") not in ("", "0"),
    )


def toolchain() -> dict[str, object]:
    """Return everything but source code that decides what the compiler emits."""
    import llvmlite
    import numpy
    from llvmlite import binding

    return {
        "processor": current(),
        "triple": binding.get_process_triple(),
        "python": (sys.implementation.cache_tag, sys.abiflags, object.__basicsize__),
        "numpy": numpy.__version__,
        "llvmlite": (llvmlite.__version__, binding.llvm_version_info),
        "numba": _numba_version(),
    }


def _numba_version() -> bytes:
    """Return the file in which numba's build records its version and commit.

    Importing numba would add half a second to every command, and `importlib.metadata` a twentieth.
    """
    spec = importlib.util.find_spec("numba")
    try:
        return Path(spec.origin).with_name("_version.py").read_bytes() if spec and spec.origin else b""
    except FileNotFoundError:
        from importlib.metadata import version

        return version("numba").encode()


def machine() -> Any:
    """Return a new LLVM target machine for the current target."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(
        cpu=current().cpu,
        features=current().features,
        opt=3,
        reloc="static" if target.name.startswith("x86") else "default",
        codemodel="jitdefault",
        jit=True,
    )
