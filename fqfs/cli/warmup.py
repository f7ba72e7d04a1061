import importlib
import sys

from fqfs.errors import printable


def command() -> None:
    """Compile the kernels now, so that no later command has to."""
    import compileall

    from fqfs.jit import loader, sources
    from fqfs.util import cache_dir

    loader.compile_missing()
    # pip does this for a wheel, but not for a clone. It fails quietly where we may not write.
    for package in sources.PACKAGES:
        compileall.compile_dir(importlib.import_module(package).__path__[0], quiet=2)
    print(f"fqfs: the kernels are ready in {printable(cache_dir.folder())}", file=sys.stderr)
