"""Looks inside fqfs, through its API in this process: the time of each stage, and the serial share."""

import collections
import contextlib
import os
import time
import timeit
from pathlib import Path
from unittest import mock

import numpy as np
import xxhash
from isal import isal_zlib

import fqfs
from fqfs.jit.calls import Kernel

OUTSIDE_KERNELS = "outside kernels"
_LIMIT_BYTES = 64 << 20  # more than a processor's cache


def limits(file):
    """Return the bytes a second of what no compressor can beat, on this file's text, in one thread."""
    with file.open("rb") as opened:
        start = opened.read(_LIMIT_BYTES // 8)
    text = start * (_LIMIT_BYTES // len(start))
    deflated, source, copy = (
        isal_zlib.compress(start),
        np.frombuffer(text, np.uint8),
        np.ones(len(text), np.uint8),
    )
    work = {
        "memory copy": (len(text), lambda: np.copyto(copy, source)),
        "hashing (XXH3)": (len(text), lambda: xxhash.xxh3_128_digest(text)),
        "inflate (ISA-L)": (len(start), lambda: isal_zlib.decompress(deflated, bufsize=len(start))),
    }
    return {
        name: size / min(timeit.repeat(call, timer=time.thread_time, number=1, repeat=3))
        for name, (size, call) in work.items()
    }


def commands(files, level, work):
    """Return each command as a function of the thread count. `compress` must run first."""
    archive = work / "inside.fqfs"

    def cat(threads):
        with Path(os.devnull).open("wb") as output:
            fqfs.cat(archive, output, threads=threads)

    return {
        "compress": lambda threads: fqfs.compress(files, archive, level=level, threads=threads, force=True),
        "decompress": lambda threads: fqfs.decompress(archive, work / "inside", threads=threads, force=True),
        "cat": cat,
        "verify": lambda threads: fqfs.verify(archive, threads=threads),
        "repack": lambda threads: fqfs.repack(
            archive, work / "again.fqfs", level=level, threads=threads, force=True
        ),
    }


@contextlib.contextmanager
def _timed_kernels(seconds):
    call = Kernel.__call__

    def timed(kernel, *arguments):
        began = time.thread_time()
        try:
            return call(kernel, *arguments)
        finally:
            seconds[kernel.function.__module__.removeprefix("fqfs.")] += time.thread_time() - began

    with mock.patch.object(Kernel, "__call__", timed):
        yield


def stages(command):
    """Return the CPU seconds that a command spends in each kernel module and outside them, in one thread."""
    seconds, began = collections.Counter(), time.process_time()
    with _timed_kernels(seconds):
        command(1)
    seconds[OUTSIDE_KERNELS] = time.process_time() - began - seconds.total()
    return seconds


def serial_share(command):
    """Return the main thread's share of a command's CPU time, when it has workers to hand work to."""
    main, total = time.thread_time(), time.process_time()
    command(2)
    return (time.thread_time() - main) / (time.process_time() - total)


def speed_up(share, cores):
    """Amdahl's law."""
    return 1 / (share + (1 - share) / cores)
