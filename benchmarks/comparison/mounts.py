"""Reads through a real mount. Each measurement gets a new one, so that no cache holds the text."""

import contextlib
import itertools
import os
import random
import statistics
import subprocess
import time
from typing import NamedTuple

from comparison.commands import Failure
from comparison.tools import FQFS

_READ, _SEEK_READ = 1 << 20, 4096
_MOST_SEEKS = 100
_SEEK_SPACING = 2 << 20  # wider than a block at `fast` and `default`, so that no seek finds its block decoded


class MountResult(NamedTuple):
    bytes_a_second: float
    first_seek: float  # seconds, with the opening and the loading of contigs
    later_seek: float | None  # the median


@contextlib.contextmanager
def _mounted(archive, threads):
    point = archive.parent / "mount"
    point.mkdir(exist_ok=True)
    command = [*FQFS, "mount", archive, point, "--threads", str(threads)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise Failure(done.stderr.strip())
    try:
        yield sorted(point.iterdir())
    finally:
        subprocess.run([*FQFS, "umount", point], check=False)


def _throughput(files):
    buffer, size, began = bytearray(_READ), 0, time.perf_counter()
    for path in files:
        with path.open("rb", buffering=0) as file:
            while count := file.readinto(buffer):
                size += count
    return size / (time.perf_counter() - began)


def _seeks(path):
    size = path.stat().st_size
    offsets = range(min(_SEEK_SPACING, size) // 2, size, _SEEK_SPACING)
    times = [time.perf_counter()]
    with path.open("rb", buffering=0) as file:
        for offset in random.Random(0).sample(offsets, min(len(offsets), _MOST_SEEKS)):
            os.pread(file.fileno(), _SEEK_READ, offset)
            times.append(time.perf_counter())
    return [after - before for before, after in itertools.pairwise(times)]


def measure(archive, threads, runs):
    speeds = []
    for _ in range(runs):
        with _mounted(archive, threads) as files:
            speeds.append(_throughput(files))
    with _mounted(archive, threads) as files:
        first, *later = _seeks(files[0])
    return MountResult(max(speeds), first, statistics.median(later) if later else None)
