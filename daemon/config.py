"""The daemon's settings, and how flags and the configuration file combine."""

import fnmatch
import functools
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path
from typing import Any

from fqfs.daemon import yamlfile as y
from fqfs.errors import UsageError
from fqfs.options import DEFAULT_MEMORY, Level, parse_level, parse_memory, thread_count
from fqfs.storage import Url, located

DEFAULT_FILE = Path("/etc/fqfs.yaml")


class Originals(StrEnum):
    KEEP = "keep"
    LINK = "link"
    DELETE = "delete"


@dataclass(frozen=True)
class Watch:
    path: Path
    name: str = ""
    include: tuple[str, ...] = ("*.fastq", "*.fq", "*.fastq.gz", "*.fq.gz")
    exclude: tuple[str, ...] = ()
    markers: tuple[str, ...] = ()
    reference: Path | None = None
    exact_gzip: bool | None = None  # these three override the settings of their names
    originals: Originals | None = None
    retire_after: float | None = None

    def includes(self, relative: str) -> bool:
        """Return whether a file is wanted, given its path within the watched folder."""
        return bool(_matcher(self.include).match(relative)) and not self.excludes(relative)

    def excludes(self, relative: str) -> bool:
        return bool(_matcher(self.exclude).match(relative))


@functools.cache
def _matcher(patterns: tuple[str, ...]) -> re.Pattern[str]:
    """A pattern matches a whole path, or its end from any slash on."""
    choices = "|".join(fnmatch.translate(pattern.strip("/")) for pattern in patterns)
    return re.compile(f"(?s:.*/)?(?:{choices or '(?!)'})")


@dataclass(frozen=True)
class Config:
    archive_dir: Path
    watch: tuple[Watch, ...] = ()
    quiet_period: float = 300
    flush_interval: float = 30
    scan_interval: float = 60
    level: Level = Level.DEFAULT
    bundle: bool = False
    exact_gzip: bool = True
    originals: Originals = Originals.KEEP
    retire_after: float = 7 * 86_400
    mountpoint: Path = Path("/srv/fqfs/fastq")
    threads: int | None = None
    memory: int = DEFAULT_MEMORY
    metrics: tuple[str, int] | None = None
    also_copy: tuple[str, ...] = ()
    copy_to: Path | Url | None = None
    jobs: int | None = 1  # None is `auto`

    def within(self, watch: Watch) -> "Config":
        """Return the settings that hold in one watched folder."""
        overrides = {key: value for key in _OVERRIDES if (value := getattr(watch, key)) is not None}
        return replace(self, **overrides) if overrides else self

    @property
    def copy_location(self) -> str:
        return str(self.copy_to or "")

    def also_copies(self, relative: str) -> bool:
        return bool(self.also_copy and _matcher(self.also_copy).match(relative))


def _markers(value: y.Value) -> tuple[str, ...]:
    markers = y.texts(value)
    for marker in markers:
        if marker.startswith("/") or "**" in marker or ".." in Path(marker).parts or not Path(marker).parts:
            raise UsageError(f"'{marker}' is not a path within a run. Write it like Logs/FastqComplete.txt.")
    return markers


def _name(value: y.Value) -> str:
    name = y.text(value)
    if "/" in name or "\0" in name or name.startswith("."):
        raise UsageError(f"'{name}' cannot name a folder. Use no slash, and no dot at its start.")
    return name


def _threads(value: y.Value) -> int | None:
    text = y.text(value)
    if text.lower() != "auto" and not text.isdecimal():
        raise UsageError(f"'{text}' is not a number of threads. Write a whole number, or auto.")
    return thread_count(int(text)) if text.isdecimal() else None


def _jobs(value: y.Value) -> int | None:
    text = y.text(value)
    if text.lower() != "auto" and not (text.isdecimal() and int(text)):
        raise UsageError(f"'{text}' is not a number of jobs. Write 1 or more, or auto.")
    return int(text) if text.isdecimal() else None


def _copy_to(value: y.Value) -> Path | Url:
    is_text = isinstance(value.node.value, str)
    place = located(value.node.value.strip()) if is_text and "://" in value.node.value else y.path(value)
    if isinstance(place, Url) and place.is_web:
        raise UsageError("fqfs cannot write to a web address. Use a folder, s3://, gs:// or az://.")
    if isinstance(place, Path) and "://" in value.node.value:
        raise UsageError("this is neither a folder nor a URL. Write it like s3://bucket/fastq.")
    return absolute(place) if isinstance(place, Path) else place


def _interval(value: y.Value) -> float:
    if not (seconds := y.duration(value)):
        raise UsageError("it cannot be 0. Write a time like 30s.")
    return seconds


def _address(value: y.Value) -> tuple[str, int]:
    host, _, port = y.text(value).rpartition(":")
    if not host.strip("[]") or not port.isdecimal() or not 0 < int(port) < 1 << 16:
        raise UsageError(f"'{y.text(value)}' is not an address and a port. Write it like 127.0.0.1:9464.")
    return host.strip("[]"), int(port)


_OVERRIDES: dict[str, y.Reader] = {
    "exact_gzip": y.boolean,
    "originals": lambda value: y.choice(value, Originals),
    "retire_after": y.duration,
}
_WATCH_KEYS: dict[str, y.Reader] = {
    "path": y.path,
    "name": _name,
    "include": y.texts,
    "exclude": y.texts,
    "markers": _markers,
    "reference": y.path,
    **_OVERRIDES,
}
_KEYS: dict[str, y.Reader] = {
    "archive_dir": y.path,
    "watch": lambda value: [
        (item, y.mapping(item, _WATCH_KEYS, "path")) for item in y.items(value, "- path: /data")
    ],
    "quiet_period": y.duration,
    "flush_interval": _interval,
    "scan_interval": _interval,
    "level": lambda value: parse_level(y.text(value).lower()),
    "bundle": y.boolean,
    **_OVERRIDES,
    "mountpoint": y.path,
    "threads": _threads,
    "memory": lambda value: parse_memory(y.text(value)),
    "metrics": _address,
    "also_copy": y.texts,
    "jobs": _jobs,
    "copy_to": _copy_to,
}


@dataclass(frozen=True)
class Request:
    """What a command line asks for. `flags` are fields of `Config`."""

    file: Path | None = None
    folders: Sequence[Path] = ()
    reference: Path | None = None
    flags: Mapping[str, Any] = field(default_factory=dict)

    def load(self) -> Config:
        """Read the file, if there is one, and lay the flags over it."""
        file = self.file
        if file is None and "archive_dir" not in self.flags and DEFAULT_FILE.exists():
            file = DEFAULT_FILE
        values = y.mapping(y.read(file), _KEYS) if file else {}
        watches = {Watch(**keys): place for place, keys in values.pop("watch", [])}
        values |= self.flags
        if "archive_dir" not in values:
            raise UsageError(
                "no archive folder is set. Give --archive-dir, or archive_dir in a --config.", file
            )
        config = Config(absolute(values.pop("archive_dir")), **values)
        chosen = self._chosen(list(watches)) if self.folders else list(watches)
        for number, watch in enumerate(chosen):
            if fault := _fault(watch, chosen[:number], len(chosen) > 1, config):
                raise watches[watch].error(fault) if watch in watches else UsageError(fault)
        reference = self.reference and absolute(self.reference)
        return replace(
            config, watch=tuple(replace(watch, reference=reference or watch.reference) for watch in chosen)
        )

    def _chosen(self, configured: list[Watch]) -> list[Watch]:
        """A folder on the command line keeps the settings that the file has for it."""
        known = {os.path.realpath(watch.path): watch for watch in configured}
        return [
            known.get(os.path.realpath(path)) or Watch(path, path.name if len(self.folders) > 1 else "")
            for path in map(absolute, self.folders)
        ]


def flags_of(
    archive_dir: Path | None,
    level: Level | None,
    threads: int | None,
    memory: str | None,
    quiet_period: str | None = None,
) -> dict[str, Any]:
    """Return the fields of `Config` that a command line sets."""
    flags = {
        "archive_dir": archive_dir,
        "level": level,
        "threads": None if threads is None else thread_count(threads),
        "memory": None if memory is None else parse_memory(memory),
        "quiet_period": None if quiet_period is None else y.parse_duration(quiet_period),
    }
    return {key: value for key, value in flags.items() if value is not None}


def absolute(path: Path) -> Path:
    return path.resolve() if ".." in path.parts else path.absolute()


def is_within(inner: Path, outer: Path) -> bool:
    return Path(os.path.realpath(inner)).is_relative_to(os.path.realpath(outer))


def _fault(watch: Watch, earlier: Sequence[Watch], is_one_of_many: bool, config: Config) -> str | None:
    if is_within(config.archive_dir, watch.path):
        return (
            f"the archive folder {config.archive_dir} is inside the watched {watch.path}. Put it elsewhere."
        )
    if is_within(watch.path, config.archive_dir):
        return f"the watched {watch.path} is inside the archive folder {config.archive_dir}. Keep them apart."
    if config.within(watch).originals is Originals.LINK and is_within(config.mountpoint, watch.path):
        return f"the mountpoint {config.mountpoint} is inside the watched {watch.path}. Put it elsewhere."
    if isinstance(copy := config.copy_to, Path):
        for folder in (watch.path, config.archive_dir):
            if is_within(copy, folder) or is_within(folder, copy):
                return f"the second copy {copy} and {folder} overlap. Put the copy on another disk."
    if is_one_of_many and not watch.name:
        return f"several folders are watched, so {watch.path} needs a name. Add 'name:' to its entry."
    for other in earlier:
        if is_within(watch.path, other.path) or is_within(other.path, watch.path):
            return f"the watched {watch.path} and {other.path} overlap. Watch only the outer one."
        if other.name == watch.name:
            return f"{watch.path} and {other.path} are both named '{watch.name}'. Give each its own 'name:'."
    return None
