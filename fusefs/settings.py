"""What a mount is asked to do, from flags and from `-o` options."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from fqfs.errors import UsageError
from fqfs.options import DEFAULT_MEMORY, parse_memory, thread_count

_BASE_MEMORY = 128 << 20  # the interpreter, the kernels and libfuse's buffers
# These are for mount(8) and systemd, or ask for what a read-only mount of others' files never gives.
_IGNORED = {
    *("", "defaults", "auto", "noauto", "nofail", "_netdev", "user", "users", "nouser", "comment"),
    *("rw", "ro", "dev", "nodev", "suid", "nosuid", "relatime", "nonempty"),
}
# With these, the kernel could take one version of a file for another, or `umount` not know the mount.
_REFUSED = {
    *("kernel_cache", "auto_cache", "direct_io", "use_ino", "modules", "subtype"),
    *("attr_timeout", "entry_timeout"),
    # mfusepy would take these for arguments of its own, or fail on their values.
    *("foreground", "nothreads", "raw_fi", "encoding", "errors", "operations", "mountpoint", "intr_signal"),
}


class Show(StrEnum):
    PLAIN = "plain"
    GZ = "gz"
    BOTH = "both"
    ORIGINAL = "original"


@dataclass(frozen=True)
class MountSettings:
    show: Show = Show.PLAIN
    live: bool = False
    memory: int = DEFAULT_MEMORY
    reference: Path | None = None
    threads: int = 1
    fuse_options: tuple[str, ...] = ()

    def share(self, eighths: int) -> int:
        """Return a part of the memory that the mount is free to use."""
        return (self.memory - _BASE_MEMORY) * eighths // 8


def parse_settings(
    options: Iterable[str],
    *,
    show: str | None = None,
    live: bool = False,
    memory: str | None = None,
    reference: Path | None = None,
    threads: int | None = None,
) -> MountSettings:
    """Each flag may also come as an option, as fstab needs. The flag wins."""
    own: dict[str, str] = {}
    others = []
    for option in ",".join(options).split(","):
        key, _, value = option.partition("=")
        if option == "live" or (value and key in ("show", "memory", "reference", "threads")):
            own[key] = value
        elif key in _REFUSED:
            raise UsageError(f"fqfs decides '{key}' itself. Leave it out of -o.")
        elif key not in _IGNORED and not key.lower().startswith("x-"):
            others.append(option)
    fasta = reference or own.get("reference")
    return MountSettings(
        _parse_show(show or own.get("show", Show.PLAIN)),
        live or "live" in own,
        parse_memory(memory or own.get("memory")),
        Path(fasta).absolute() if fasta else None,
        thread_count(_parse_threads(own.get("threads")) if threads is None else threads),
        tuple(others),
    )


def _parse_show(text: str) -> Show:
    try:
        return Show(text)
    except ValueError:
        raise UsageError(f"'{text}' is not a view. Use plain, gz, both or original.") from None


def _parse_threads(text: str | None) -> int | None:
    try:
        return None if text is None else int(text)
    except ValueError:
        raise UsageError(f"'{text}' is not a number of threads. Use 1 or more.") from None
