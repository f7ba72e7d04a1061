"""The processor and the options that kernels are compiled for. numba's own variables choose them."""

import functools
import os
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
