import sys

from fqfs.errors import printable


def command() -> None:
    """Compile the kernels now, so that no later command has to."""
    from fqfs.jit import cache, loader

    loader.compile_missing()
    print(f"fqfs: the kernels are ready in {printable(cache.folder())}", file=sys.stderr)
