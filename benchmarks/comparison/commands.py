"""Times whole commands, start-up included, and checks what comes back."""

import filecmp
import os
import shutil
import subprocess
import time
from pathlib import Path
from typing import NamedTuple


class Failure(Exception):
    """A command could not do its part. The other measurements go on."""


class Cost(NamedTuple):
    seconds: float
    peak_bytes: int


class Result(NamedTuple):
    tool: str
    threads: int
    size: int
    pack: Cost
    unpack: Cost
    is_exact: bool


def _run(step, threads):
    """GNU time reads the peak, as a child of this process would count our memory as its own.

    The command gets only as many cores as threads, since some start more threads than they are told to.
    """
    cores = ",".join(map(str, sorted(os.sched_getaffinity(0))[:threads]))
    command = ["time", "-f", "\n%M", "taskset", "-c", cores, *map(str, step.command)]
    with Path(step.stdout or os.devnull).open("wb") as output:
        began = time.perf_counter()
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.PIPE, check=False
        )
        seconds = time.perf_counter() - began
    *said, peak = done.stderr.decode(errors="replace").splitlines()
    if done.returncode:
        raise Failure(" ".join(filter(None, said))[-200:])
    return Cost(seconds, int(peak) << 10)


def _best(steps, folder, threads, runs):
    """Return the least time and the greatest peak of several runs, each into an empty folder."""
    totals, peaks = [], []
    for _ in range(runs):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        costs = [_run(step, threads) for step in steps]
        totals.append(sum(cost.seconds for cost in costs))
        peaks += [cost.peak_bytes for cost in costs]
    return Cost(min(totals), max(peaks))


def measure(tool, job, runs):
    pack, unpack = tool.steps(job)
    packing = _best(pack, job.packed, job.threads, runs)
    size = sum(path.stat().st_size for path in job.packed.iterdir())
    unpacking = _best(unpack, job.restored, job.threads, runs)
    filecmp.clear_cache()
    is_exact = all(
        output.exists() and filecmp.cmp(file, output, shallow=False)
        for file, output in zip(job.files, job.outputs, strict=True)
    )
    return Result(tool.name, job.threads, size, packing, unpacking, is_exact)
