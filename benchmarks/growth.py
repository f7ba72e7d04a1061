"""Measures how time, memory, opening and seeking grow with the input.

    python benchmarks/growth.py
    python benchmarks/growth.py --memory 1GiB small_R1.fastq,small_R2.fastq large_R1.fastq,large_R2.fastq

Each argument is one run, its mates joined by commas. With none, it generates runs of 0.1 and 1 GB.
Those and the archives go to TMPDIR.
"""

import argparse
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import fqfs
from comparison import runs
from fqfs.jit import loader

_SEEKS = 100


def generated(folder, pairs):
    """Return the files of a new run. Another process makes it, since a child inherits our peak memory."""
    files = [Path(folder, f"{pairs}_R{mate}.fastq") for mate in (1, 2)]
    with ProcessPoolExecutor(1) as pool:
        pool.submit(runs.generate, files, pairs).result()
    return files


def compress(files, archive, level, memory):
    """Return the seconds and the peak megabytes of the command."""
    began = time.perf_counter()
    flags = ["-o", archive, "-f", "--level", level, "--memory", memory]
    child = subprocess.Popen([sys.executable, "-m", "fqfs", "compress", *files, *flags])
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit("compressing failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def milliseconds(action):
    began = time.perf_counter()
    action()
    return (time.perf_counter() - began) * 1e3


def reading_times(archive):
    """Return the milliseconds to open an archive, for its first seek, and for a later one."""
    opening = statistics.median(milliseconds(lambda: fqfs.Archive(archive).close()) for _ in range(_SEEKS))
    with fqfs.Archive(archive, threads=1) as opened:
        member, chance = opened.members[-1], random.Random(1)
        with opened.open(member.name) as file:

            def seek():
                file.seek(chance.randrange(member.size))
                file.read(4096)

            cold = milliseconds(seek)
            return opening, cold, statistics.median(milliseconds(seek) for _ in range(_SEEKS))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("runs", nargs="*")
    parser.add_argument(
        "--pairs", nargs="+", type=int, default=[140_000, 1_400_000], help="of generated runs"
    )
    parser.add_argument("--levels", nargs="+", default=["fast", "default"])
    parser.add_argument("--memory", default="2GiB")
    options = parser.parse_args()
    loader.load_all()
    print("| Level | Text GB | Text / archive | Pack s | Peak MB | Open ms | First seek ms | Later seek ms |")
    print("|---|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as work:
        archive = Path(work, "a.fqfs")
        inputs = [run.split(",") for run in options.runs] or [generated(work, n) for n in options.pairs]
        for level in options.levels:
            for files in inputs:
                seconds, peak = compress(files, archive, level, options.memory)
                info = fqfs.info(archive)
                sizes = f"{info['text_size'] / 1e9:.1f} | {info['text_size'] / info['size']:.1f}"
                times = " | ".join(f"{took:.1f}" for took in reading_times(archive))
                print(f"| `{level}` | {sizes} | {seconds:.1f} | {peak:.0f} | {times} |", flush=True)


if __name__ == "__main__":
    main()
