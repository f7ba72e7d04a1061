"""Kernels: functions that numba compiles once, and that later runs load without importing numba.

A kernel's module is ordinary Python. `@kernel` marks what Python calls; `@inline`, `@subroutine`
and `@stage` mark what only kernels call. Inside them:

- every integer is a signed 64-bit one, whatever array it came from;
- an array is a pointer and a length: index it, slice it, take its `len`. No index is negative;
- nothing is allocated or raised. The caller passes scratch space and reads a status from the result;
- indices are checked only under `NUMBA_BOUNDSCHECK=1`.

A call releases the GIL, unless the kernel is also marked `@brief`. docs/kernels.md gives the reasons.

A kernel's author uses `arrays`, `arena`, `scalar`, `vector`, `memory` and `foreign`. The rest is the
machinery: a first call (`calls`) asks `loader` for machine code, which `cache` finds under a key made from
`sources` and `target`, and `linker` loads. If there is none, a child process runs `compiler`, which must
pass `selftest` before it writes any.
"""

from fqfs.jit.arrays import I32, I64, NO_STRINGS, SLACK, U8, U16, U32, Strings, offsets_of, padded, room
from fqfs.jit.calls import brief, callback, inline, kernel, stage, subroutine

__all__ = [
    "I32",
    "I64",
    "NO_STRINGS",
    "SLACK",
    "U8",
    "U16",
    "U32",
    "Strings",
    "brief",
    "callback",
    "inline",
    "kernel",
    "offsets_of",
    "padded",
    "room",
    "stage",
    "subroutine",
]
