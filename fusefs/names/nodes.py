"""What one name in the mount stands for."""

import os
import stat
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from fqfs.archive.format.metadata import Member, is_file_name
from fqfs.fastq.input.compression import Compression
from fqfs.fusefs.content import bgzf
from fqfs.fusefs.names.source import is_own
from fqfs.fusefs.settings import Show

_READ_BITS = 0o444


class Presentation(Enum):
    PASSED = auto()  # a folder, symlink or other file, as it is in SOURCE
    TEXT = auto()
    BGZF = auto()
    ORIGINAL = auto()  # the source's own gzip, from its recipe


class Version(NamedTuple):
    """Tells a file in SOURCE from its replacement. Size and time count only once it is sealed."""

    device: int
    inode: int
    size: int = 0
    mtime_ns: int = 0


@dataclass(slots=True)
class Node:
    file: str  # the name in SOURCE's folder that it comes from
    form: Presentation
    version: Version  # of that file
    mode: int
    uid: int
    gid: int
    size: int
    mtime_ns: int
    member: int = 0
    is_sealed: bool = False  # only then are size, time and bytes final
    member_name: str = ""
    digest: str = ""  # of that member's source
    source_size: int = 0
    home: str | None = None  # the folder that `file` is in, if that is not where the name is
    acl: bytes | None = None  # None if it is that of `file`
    shown: "tuple[int, Node | None] | None" = None  # with its source's access, as of a line of the ledger
    packed: bytes = b""  # the binding's `struct stat`, kept for the next listing

    @property
    def promise(self) -> tuple[int, ...]:
        """What the kernel must have right before it lets a process read the file."""
        return self.mode, self.uid, self.gid, *((self.size, self.mtime_ns) if self.is_sealed else ())


def signature(status: os.stat_result) -> tuple[int, ...]:
    """Return what differs after any change to a file."""
    return (
        status.st_dev,
        status.st_ino,
        status.st_size,
        status.st_mtime_ns,
        status.st_ctime_ns,
        status.st_mode,
    )


def version_of(status: os.stat_result, is_sealed: bool) -> Version:
    return Version(status.st_dev, status.st_ino, *((status.st_size, status.st_mtime_ns) if is_sealed else ()))


def passed_node(name: str, status: os.stat_result) -> Node:
    access = status.st_mode, status.st_uid, status.st_gid
    return Node(
        name, Presentation.PASSED, version_of(status, False), *access, status.st_size, status.st_mtime_ns
    )


def member_node(
    file: str, status: os.stat_result, number: int, member: Member, form: Presentation, is_sealed: bool
) -> Node:
    access = stat.S_IFREG | status.st_mode & _READ_BITS, status.st_uid, status.st_gid
    sizes = {
        Presentation.BGZF: bgzf.wrapped_size(member.size, is_sealed),
        Presentation.ORIGINAL: max(member.source_size, 0),
    }
    size = sizes.get(form, member.size)
    mtime_ns = member.mtime_ns if is_sealed else status.st_mtime_ns
    version = version_of(status, is_sealed)
    return Node(
        file,
        form,
        version,
        *access,
        size,
        mtime_ns,
        number,
        is_sealed,
        member.name,
        member.digest,
        member.source_size,
    )


def names_of(member: Member, show: Show, is_sealed: bool) -> list[tuple[str, Presentation, bool]]:
    """Return each name that opens a member, with its form and whether it is listed."""
    plain, gz = member.plain_name, f"{member.plain_name}.gz"
    forms = {plain: Presentation.TEXT, gz: Presentation.BGZF}
    # Only gzip can be served. A source in another compression goes by its .gz name, which does not mislead.
    is_gzip_name = member.name.lower().endswith((".gz", ".bgz", ".bgzf", ".gzip"))
    original = member.name if is_gzip_name or member.name == plain else gz
    if show is Show.ORIGINAL:
        forms.setdefault(original, Presentation.BGZF)
        if member.recipe:
            original, forms[member.name] = member.name, Presentation.ORIGINAL
        elif is_sealed and original == member.name and member.wrapping is Compression.PLAIN:
            forms[original] = Presentation.TEXT
    listed = {Show.PLAIN: [plain], Show.GZ: [gz], Show.BOTH: [plain, gz], Show.ORIGINAL: [original]}[show]
    return [
        (name, form, name in listed)
        for name, form in forms.items()
        if is_file_name(name) and not is_own(name)
    ]
