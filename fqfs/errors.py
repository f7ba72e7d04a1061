"""Every error that fqfs raises. A message is one line: the file, the cause and the remedy."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager

StrPath = str | os.PathLike[str]


def printable(text: StrPath) -> str:
    """Return a user's text with line breaks, terminal escapes and undecodable bytes spelled out."""
    return "".join(char if char.isprintable() else _escaped(char) for char in os.fspath(text))


def _escaped(char: str) -> str:
    undecodable = 0xDC80 <= ord(char) <= 0xDCFF  # how Python holds a file name's invalid bytes
    return f"\\x{ord(char) & 0xFF:02x}" if undecodable else char.encode("unicode_escape").decode()


class Error(Exception):
    """The base of all fqfs errors."""

    exit_code = 1

    def __init__(self, message: str, path: StrPath | None = None) -> None:
        super().__init__(message, path)
        self.message = message
        self.path = path

    def __str__(self) -> str:
        return printable(self.message if self.path is None else f"{os.fspath(self.path)}: {self.message}")


class UsageError(Error):
    """The request itself is wrong, whatever the files hold."""

    exit_code = 2


class FileError(Error):
    """The operating system refused to read or write a file."""


class InputError(Error):
    """A source is not FASTQ or FASTA, or its compression is broken."""


class TruncatedInputError(InputError):
    """A compressed source ends in the middle of a member."""


class ArchiveError(Error):
    """A file cannot be read as an archive."""


class DamagedError(ArchiveError):
    """Part of an archive fails its checks."""


class UnsealedError(DamagedError):
    """An archive has no seal: it is still being written, or was cut short."""


class UnsupportedError(ArchiveError):
    """An archive uses a format version or codec that this release does not know."""


class MismatchError(Error):
    """An archive's text differs from the file that it was compared with."""


class RecipeError(Error):
    """No recipe reproduces a gzip file, or the libraries at hand cannot follow the one that did."""


class MissingReferenceError(Error):
    """The reference that an archive was written against is not at hand."""


class CompileError(Error):
    """The kernels could not be compiled."""


_REMEDIES = {
    "ENOENT": "Check the path.",
    "EACCES": "Check its permissions.",
    "EISDIR": "Name a file.",
    "ENOSPC": "Free some space and try again.",
    "EDQUOT": "Free some space and try again.",
    "EROFS": "Write somewhere else.",
}


@contextmanager
def file_errors(path: StrPath) -> Iterator[None]:
    """Turn an `OSError` into a `FileError` about `path`. A closed pipe passes through."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        remedy = _REMEDIES.get(errno.errorcode.get(error.errno or 0, ""), "")
        raise FileError(f"{error.strerror or error}. {remedy}".rstrip(), path) from error
