"""The fqfs mounts that the kernel has, alive or dead."""

import os
import re
from pathlib import Path

SUBTYPE = "fqfs"


def fqfs_mounts() -> dict[Path, list[str]]:
    """Return the options of each mount point whose topmost mount is one of fqfs."""
    topmost = {}
    for line in Path("/proc/self/mounts").read_bytes().split(b"\n")[:-1]:
        _, place, kind, options, *_ = line.split(b" ")
        topmost[place] = options if kind == f"fuse.{SUBTYPE}".encode() else None
    return {_unescaped(place): options.decode().split(",") for place, options in topmost.items() if options}


def _unescaped(place: bytes) -> Path:
    return Path(os.fsdecode(re.sub(rb"\\([0-7]{3})", lambda code: bytes([int(code[1], 8)]), place)))
