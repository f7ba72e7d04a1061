"""Names a process so that another, perhaps on another host, can tell whether it still runs."""

import contextlib
import os
import re
from enum import Enum, auto
from pathlib import Path

import xxhash

_NAME = re.compile(r"(?P<host>[0-9a-f]{8})(?P<boot>[0-9a-f]{6})-(?P<pid>[1-9][0-9]{0,8})-(?P<start>[0-9]+)")
_STATE, _START = 0, 19  # fields of /proc/PID/stat, after the command's name


class Life(Enum):
    RUNNING = auto()
    ENDED = auto()
    REBOOTED = auto()  # or it runs on another host that has the same name
    UNKNOWN = auto()  # it is on another host, or in another container


def _digest(text: str, length: int) -> str:
    return xxhash.xxh3_64_hexdigest(os.fsencode(text))[:length]


def _place() -> tuple[str, str]:
    namespace = boot = ""
    with contextlib.suppress(OSError):
        namespace = str(Path("/proc/self/ns/pid").readlink())
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
    return _digest(os.uname().nodename + namespace, 8), _digest(boot, 6)


def _stat(pid: int) -> list[bytes]:
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    return []


def own_name() -> str:
    fields = _stat(os.getpid())
    return f"{''.join(_place())}-{os.getpid()}-{int(fields[_START]) if fields else 0}"


def life_of(name: str) -> Life:
    host, boot = _place()
    if not (found := _NAME.fullmatch(name)) or found["host"] != host:
        return Life.UNKNOWN
    if found["boot"] != boot:
        return Life.REBOOTED
    if fields := _stat(int(found["pid"])):
        is_same = fields[_STATE] != b"Z" and int(fields[_START]) == int(found["start"])
        return Life.RUNNING if is_same else Life.ENDED
    try:
        os.kill(int(found["pid"]), 0)  # /proc may hide other users' processes
    except ProcessLookupError:
        return Life.ENDED
    except PermissionError:
        pass
    return Life.RUNNING
