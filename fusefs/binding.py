"""The one module that knows mfusepy and libfuse."""

import ctypes
import errno
import functools
import os
import struct
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fqfs.errors import Error, FileError, printable
from fqfs.fusefs.content import window
from fqfs.fusefs.filesystem import KERNEL_SECONDS, Filesystem
from fqfs.fusefs.log import complain, complain_of
from fqfs.fusefs.mountpoints import INSTALL_FUSE
from fqfs.fusefs.names.nodes import Node
from fqfs.util.access import ACL_ATTRIBUTE

os.environ["FUSE_LIBRARY_NAME"] = "fuse3"  # mfusepy prefers libfuse 2, which is slower
try:
    import mfusepy
except OSError as error:
    raise FileError(f"libfuse 3 is missing. {INSTALL_FUSE}") from error

_BLOCK_SIZE = 256 << 10  # what tools are told to read at a time
_MOST_THREADS = 64  # libfuse's ten would let a few slow blocks hold up every `ls`
_MOST_IDLE_THREADS = 1000
_CAP_READDIRPLUS_AUTO = 1 << 14
_CAP_POSIX_ACL = 1 << 19
_FILL_DIR_PLUS = 1 << 1
_DOTS = (b".", b"..")
_OP_RENAME = 12
_REQUEST = struct.Struct("=IIQQ16xQ")  # length, operation, serial number, folder; then the new folder
_UNUSED_SERIAL = (1 << 63) - 2
_STATFS_FIELDS = ("f_bsize", "f_frsize", "f_blocks", "f_bfree", "f_bavail", "f_files", "f_ffree", "f_namemax")

_Memory = ctypes.c_char * (1 << 30)  # a window on a buffer of libfuse's, to be cut to its size
# libfuse's `fuse_fill_dir_t`. It is quick, so the call keeps the GIL.
_Filler = ctypes.PYFUNCTYPE(
    ctypes.c_int, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_char_p, ctypes.c_int64, ctypes.c_int
)
_libfuse = ctypes.CDLL(mfusepy._libfuse_path)
_libfuse.fuse_get_session.restype = ctypes.c_void_p
_fuse_main = mfusepy.fuse_main_real
_thread = threading.local()


def _packed(node: Node) -> bytes:
    if not node.packed:
        status = mfusepy.c_stat(st_mode=node.mode, st_nlink=1, st_uid=node.uid, st_gid=node.gid)
        status.st_size, status.st_blocks, status.st_blksize = node.size, -(-node.size // 512), _BLOCK_SIZE
        time = mfusepy.c_timespec(*divmod(node.mtime_ns, 10**9))
        status.st_atimespec = status.st_mtimespec = status.st_ctimespec = time
        node.packed = bytes(status)
    return node.packed


def _path(raw: bytes) -> str:
    return os.fsdecode(raw).rstrip("/")


def _guarded(operation: Callable[..., int | None]) -> Callable[..., int]:
    """Turn every failure into an error number. mfusepy would make `EINVAL` of those it does not know."""

    @functools.wraps(operation)
    def guarded(*arguments: Any) -> int:
        if not hasattr(_thread, "is_kept"):  # else Python sets up and drops a thread state for each request
            _thread.is_kept = True
            ctypes.pythonapi.PyGILState_Ensure()
        try:
            return operation(*arguments) or 0
        except OSError as error:
            return -(error.errno or errno.EIO)
        except Error as error:
            complain_of(error)
        except Exception as error:
            complain(printable(f"{operation.__name__} failed: {error!r}"))
        return -errno.EIO

    return guarded


class _Descriptor(NamedTuple):
    handle: int
    window: window.TextWindow


class _Provided:
    """Tells mfusepy which operations there are. `Session` carries them out."""

    use_ns = flag_nopath = flag_nullpath_ok = True
    getattr = readlink = open = read = release = opendir = readdir = releasedir = statfs = True
    rename = destroy = True

    def __init__(self, started: Callable[[], None], is_shared: bool) -> None:
        self._started = started
        self.getxattr = is_shared or None  # it costs `ls -l` a request a file, and only other users need it

    def init_with_config(self, connection: Any, _: Any) -> None:
        connection.want &= ~_CAP_READDIRPLUS_AUTO  # always list with attributes: `ls -l` then asks no more
        if self.getxattr:
            connection.want |= connection.capable & _CAP_POSIX_ACL
        self._started()


class Session(mfusepy.FUSE):  # type: ignore[misc]
    """Overrides mfusepy's adapters, which would copy each read twice and list names without attributes."""

    def __init__(self, filesystem: Filesystem) -> None:
        self._filesystem, self._session = filesystem, ctypes.c_void_p()
        self._in_use = threading.Lock()  # keeps libfuse from freeing the session
        self._files: dict[int, _Descriptor] = {}  # by the address of the window, which is libfuse's handle
        self._python_read = 0

    def run(self, mountpoint: Path, options: Sequence[str], started: Callable[[], None]) -> None:
        """Mount, call `started`, and serve until unmounted or signalled. libfuse reports on stderr."""

        def start() -> None:
            fuse = ctypes.c_void_p(mfusepy._libfuse.fuse_get_context().contents.fuse)
            self._session.value = _libfuse.fuse_get_session(fuse)
            started()

        chosen: dict[str, Any] = {"attr_timeout": KERNEL_SECONDS, "entry_timeout": KERNEL_SECONDS}
        if mfusepy.fuse_version_minor >= 12:
            chosen["max_threads"] = _MOST_THREADS
        else:  # it would end idle threads and start others, and each leaves its Python thread state behind
            chosen["max_idle_threads"] = _MOST_IDLE_THREADS
        for key, has_value, value in (option.partition("=") for option in options):
            chosen[key] = value if has_value else True
        mfusepy.fuse_main_real = self._main
        try:
            super().__init__(
                _Provided(start, "default_permissions" in chosen), str(mountpoint), foreground=True, **chosen
            )
        except RuntimeError:  # it could not mount, and never started; or a signal stopped it, cleanly
            return

    def _main(self, count: int, arguments: Any, operations: Any, *rest: Any) -> int:
        """Start libfuse for mfusepy, with the compiled `read` in front of ours."""
        if mfusepy.fuse_file_info.fh.offset == 8 * window.FILE_HANDLE_WORD:  # as in every libfuse 3 so far
            read = ctypes.c_void_p.from_buffer(operations.contents, mfusepy.fuse_operations.read.offset)
            self._python_read, read.value = read.value or 0, window.read.address()
        return int(_fuse_main(count, arguments, operations, *rest))

    def rename_node(self, folder: int, name: str, new_name: str) -> None:
        """Make libfuse rename an entry of the folder with this inode number, which must be in use.

        libfuse ties an inode to its path, and unties it only on a request. The kernel sends no rename to
        a read-only mount, so this hands libfuse one, and the kernel ignores the reply.
        """
        names = b"%b\0%b\0" % (os.fsencode(name), os.fsencode(new_name))
        head = _REQUEST.pack(_REQUEST.size + len(names), _OP_RENAME, _UNUSED_SERIAL, folder, folder)
        request = ctypes.create_string_buffer(head + names)
        buffer = mfusepy.fuse_buf(size=len(head + names), mem=ctypes.addressof(request))
        with self._in_use:
            if self._session:
                _libfuse.fuse_session_process_buf(self._session, ctypes.byref(buffer))

    def destroy(self, _: Any) -> None:
        with self._in_use:
            self._session.value = None

    def rename_fuse_3(self, path: bytes, new_path: bytes, flags: int) -> int:
        if mfusepy.fuse_get_context() != (0, 0, 0):  # not from `rename_node`: root has remounted us writable
            return -errno.EROFS
        self._filesystem.renamed(_path(path), _path(new_path))
        return 0

    @_guarded
    def getattr_fuse_3(self, path: bytes | None, status: Any, file: Any) -> None:
        system = self._filesystem
        node = (
            system.attributes_of(self._files[file.contents.fh].handle)
            if path is None
            else system.attributes(_path(path))
        )
        ctypes.memmove(status, _packed(node), ctypes.sizeof(mfusepy.c_stat))

    @_guarded
    def readlink(self, path: bytes, buffer: Any, size: int) -> None:
        target = os.fsencode(self._filesystem.link_target(_path(path)))[: size - 1] + b"\0"
        ctypes.memmove(buffer, target, len(target))

    @_guarded
    def getxattr(self, path: bytes, name: bytes, buffer: Any, size: int) -> int:
        if not name.startswith(b"system.posix_acl_"):
            return -errno.ENOTSUP
        if not (acl := self._filesystem.acl(_path(path)) if name == ACL_ATTRIBUTE.encode() else b""):
            return -errno.ENODATA
        if size and len(acl) > size:
            return -errno.ERANGE
        if size:
            ctypes.memmove(buffer, acl, len(acl))
        return len(acl)

    @_guarded
    def open(self, path: bytes, file: Any) -> None:
        info = file.contents
        own = window.TextWindow(self._python_read)
        handle, info.direct_io, info.keep_cache = self._filesystem.open(_path(path))
        info.fh, self._files[own.address] = own.address, _Descriptor(handle, own)

    @_guarded
    def read(self, _: None, buffer: Any, size: int, offset: int, file: Any) -> int:
        """Answer what the window could not: if possible through it, once it has been shown the text."""
        (handle, own), address = self._files[file.contents.fh], ctypes.addressof(buffer.contents)
        if texts := self._filesystem.show(handle, offset, size, own):
            done = own.answer(address, offset, size)
            del texts  # only now, since the cache may have dropped them
            if done != window.MISSED:
                return done
        target, done = np.frombuffer(memoryview(_Memory.from_address(address)), np.uint8, size), 0
        for part in self._filesystem.read(handle, offset, size):
            target[done : done + len(part)] = np.frombuffer(part, np.uint8)  # which lets the GIL go
            done += len(part)
        return done

    @_guarded
    def release(self, _: None, file: Any) -> None:
        handle, own = self._files.pop(file.contents.fh)
        own.close()
        self._filesystem.release(handle)

    @_guarded
    def opendir(self, path: bytes, file: Any) -> None:
        file.contents.fh = self._filesystem.open_folder(_path(path))

    @_guarded
    def readdir_fuse_3(self, _: None, buffer: int, filler: Any, offset: int, file: Any, flags: int) -> None:
        fill = ctypes.cast(filler, _Filler)

        def add(name: str, node: Node, with_attributes: bool) -> bool:
            nonlocal offset
            offset += 1
            raw = os.fsencode(name)
            return not fill(
                buffer, raw, node.packed or _packed(node), offset, _FILL_DIR_PLUS * with_attributes
            )

        for dots in _DOTS[offset:]:
            offset += 1
            fill(buffer, dots, None, offset, 0)
        self._filesystem.list_folder(file.contents.fh, offset - len(_DOTS), add)

    @_guarded
    def releasedir(self, _: None, file: Any) -> None:
        self._filesystem.close_folder(file.contents.fh)

    @_guarded
    def statfs(self, _: bytes, result: Any) -> None:
        found = self._filesystem.source.space()
        for field in _STATFS_FIELDS:
            setattr(result.contents, field, getattr(found, field))
