"""A file system that does nothing: one file, whose reads succeed in compiled code, and copy nothing.

python -c "from comparison import nothing; nothing.serve(MOUNTPOINT, SIZE)"
"""

import contextlib
import ctypes
import os
import stat

from fqfs.jit import callback, kernel

NAME = "nothing"


@callback
@kernel
def read(path: int, buffer: int, size: int, offset: int, file: int) -> int:
    return size


def serve(point, size):
    os.environ["FUSE_LIBRARY_NAME"] = "fuse3"
    import mfusepy

    class Nothing(mfusepy.Operations):
        use_ns = True

        def getattr(self, path, fh=None):
            return (
                {"st_mode": stat.S_IFDIR | 0o555}
                if path == "/"
                else {"st_mode": stat.S_IFREG, "st_size": size}
            )

    def start(count, arguments, operations, *rest):
        field = ctypes.c_void_p.from_buffer(operations.contents, mfusepy.fuse_operations.read.offset)
        field.value = address
        return main(count, arguments, operations, *rest)

    address, main, mfusepy.fuse_main_real = read.address(), mfusepy.fuse_main_real, start
    with contextlib.suppress(RuntimeError):  # a signal stopped it
        mfusepy.FUSE(Nothing(), point, foreground=True, ro=True)
