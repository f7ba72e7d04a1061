"""The compressors, as the commands that pack a run into one folder and unpack it into another."""

import re
import shutil
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

FQFS = [sys.executable, "-P", "-m", "fqfs"]
ARCHIVE = "run.fqfs"


class Job(NamedTuple):
    files: list[Path]  # plain FASTQ: one file, or two mates
    packed: Path
    restored: Path
    threads: int

    @property
    def outputs(self):
        return [self.restored / file.name for file in self.files]


class Step(NamedTuple):
    command: list
    stdout: Path | None = None


class Tool(NamedTuple):
    name: str
    program: str
    steps: Callable[[Job], tuple[list[Step], list[Step]]]  # to pack, and to unpack


def _fqfs(level, job):
    archive, threads = job.packed / ARCHIVE, ["--threads", job.threads]
    pack = [*FQFS, "compress", *job.files, "-o", archive, "--level", level, *threads]
    return [Step(pack)], [Step([*FQFS, "decompress", archive, "-o", job.restored, *threads])]


def _each_file(pack, unpack, suffix, job):
    """For programs that take one file at a time. A command with no `{to}` writes to standard output."""

    def step(template, source, to):
        words = [word.format(threads=job.threads, source=source, to=to) for word in template.split()]
        return Step(words, None if "{to}" in template else to)

    packed = [job.packed / f"{file.name}{suffix}" for file in job.files]
    return list(map(partial(step, pack), job.files, packed)), list(
        map(partial(step, unpack), packed, job.outputs)
    )


def _flagged(paths, single, paired):
    flags = paired if len(paths) == 2 else [single]
    return [word for pair in zip(flags, paths, strict=True) for word in pair]


def _first_record(job):
    with job.files[0].open("rb") as file:
        return file.readline(), file.readline()


def _cram(profile, job):
    """CRAM keeps Illumina's comments if told to, and drops any others."""
    cram, threads = job.packed / "run.cram", ["-@", job.threads - 1]
    is_casava = bool(re.search(rb" \d:[YN]:\d+:", _first_record(job)[0]))
    pack = [
        "samtools",
        "import",
        *threads,
        *["-i"] * is_casava,
        "-O",
        f"cram,version=3.1,{profile}",
        "-o",
        cram,
    ]
    comments = ["-i", "--index-format", "i*i*", "-T", "XX"]  # it decodes no barcode unless some tag is wanted
    unpack = ["samtools", "fastq", *threads, "-n", *comments * is_casava]
    return (
        [Step([*pack, *_flagged(job.files, "-0", ["-1", "-2"])])],
        [Step([*unpack, *_flagged(job.outputs, "-0", ["-1", "-2"]), cram])],
    )


def _spring(job):
    packed, shared = job.packed / "run.spring", ["-t", job.threads, "-w", job.packed]
    is_long = len(_first_record(job)[1]) > 512  # its limit for short reads
    return (
        [Step(["spring", "-c", *["-l"] * is_long, *shared, "-i", *job.files, "-o", packed])],
        [Step(["spring", "-d", *shared, "-i", packed, "-o", *job.outputs])],
    )


def _repaq(job):
    packed = job.packed / "run.rfq"
    return (
        [Step(["repaq", "-c", *_flagged(job.files, "-i", ["-i", "-I"]), "-o", packed])],
        [Step(["repaq", "-d", "-i", packed, *_flagged(job.outputs, "-o", ["-o", "-O"])])],
    )


def _simple(name, pack, unpack, suffix):
    return Tool(name, pack.split()[0], partial(_each_file, pack, unpack, suffix))


PEERS = [
    _simple("zstd-3", "zstd -3 -T{threads} -c {source}", "zstd -dc {source}", ".zst"),
    _simple("zstd-19", "zstd -19 -T{threads} -c {source}", "zstd -dc {source}", ".zst"),
    _simple("bgzip", "bgzip -@{threads} -c {source}", "bgzip -@{threads} -dc {source}", ".gz"),
    _simple("pigz", "pigz -p{threads} -c {source}", "pigz -p{threads} -dc {source}", ".gz"),
    _simple("igzip", "igzip -T {threads} -c {source}", "igzip -dc {source}", ".gz"),
    Tool("cram", "samtools", partial(_cram, "normal")),
    Tool("cram-archive", "samtools", partial(_cram, "archive")),
    Tool("spring", "spring", _spring),
    Tool("repaq", "repaq", _repaq),
    _simple("dsrc", "dsrc c -m2 -t{threads} {source} {to}", "dsrc d -t{threads} {source} {to}", ".dsrc"),
    _simple("fqzcomp", "fqzcomp {source} {to}", "fqzcomp -d {source} {to}", ".fqz"),
    _simple(
        "genozip",
        "genozip -@{threads} {source} -o {to}",
        "genounzip -@{threads} {source} -o {to}",
        ".genozip",
    ),
]


def fqfs_at(level):
    return Tool(f"fqfs {level}", sys.executable, partial(_fqfs, level))


def is_installed(tool):
    return bool(shutil.which(tool.program))
