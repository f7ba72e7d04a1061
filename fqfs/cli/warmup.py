import importlib
import sys

from fqfs.errors import printable


def command() -> None:
    """Compile the kernels now, so that no later command has to."""
    import compileall

    from fqfs.jit import cache, loader

    loader.compile_missing()
    # pip does this for a wheel, but not for a clone. It fails quietly where we may not write.
    for package in ("fqfs", "fqfs.codecs", "fqfs.daemon", "fqfs.fusefs"):
        compileall.compile_dir(importlib.import_module(package).__path__[0], quiet=2)
    print(f"fqfs: the kernels are ready in {printable(cache.folder())}", file=sys.stderr)
