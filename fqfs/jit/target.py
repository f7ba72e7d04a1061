"""The processor and the options that kernels are compiled for. numba's own variables choose them."""

import functools
import importlib.util
import itertools
import os
import sys
from pathlib import Path
from typing import Any, NamedTuple

_CPU_INFO = Path("/proc/cpuinfo")
_FEATURE_LINES = (b"flags", b"Features")  # on x86, and on ARM
_MODEL_LINES = (b"vendor_id", b"cpu family", b"model\t", b"CPU implementer", b"CPU part")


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
        bounds_checked=_checks_bounds(),
    )


def toolchain() -> dict[str, object]:
    """Return everything but source code that decides what the compiler emits. It does not load LLVM."""
    import llvmlite
    import numpy

    named = os.environ.get("NUMBA_CPU_NAME")
    return {
        "options": (named, os.environ.get("NUMBA_CPU_FEATURES"), _checks_bounds()),
        "processor": None if named == "generic" else _described_processor() or current(),
        "system": (sys.platform, os.uname().machine, getattr(sys.implementation, "_multiarch", "")),
        "python": (sys.implementation.cache_tag, sys.abiflags, object.__basicsize__),
        "numpy": numpy.__version__,
        "llvmlite": llvmlite.__version__,
        "numba": _numba_version(),
    }


def _checks_bounds() -> bool:
    return os.environ.get("NUMBA_BOUNDSCHECK", "0") not in ("", "0")


def _described_processor() -> list[bytes]:
    """Return what Linux says of the first processor's model and features, or nothing if it lists none."""
    try:
        with _CPU_INFO.open("rb") as file:
            lines = list(itertools.takewhile(bytes.strip, file))
    except OSError:
        return []
    features = [line for line in lines if line.startswith(_FEATURE_LINES)]
    return features and features + [line for line in lines if line.startswith(_MODEL_LINES)]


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
