"""Real tools give the same results through the mount as on the original files."""

import functools
import gzip
import json
import subprocess
import tempfile
from pathlib import Path

import pytest

from fqfs.demo import simulate
from support.mounting import mounted
from support.parts import tool
from support.shelving import shelve


def run(name, *arguments):
    return subprocess.run([tool(name), *arguments], capture_output=True, check=True, timeout=300).stdout


def alignments(sam):
    return [line for line in sam.splitlines() if not line.startswith(b"@")]


def bwa(first, second, fasta):
    return alignments(run("bwa", "mem", fasta, first, second))


def minimap2(first, second, fasta):
    return alignments(run("minimap2", "-ax", "sr", "-t1", fasta, first, second))


def samtools_import(first, second, _):
    return alignments(run("samtools", "import", "-1", first, "-2", second))


def seqtk(first, second, _):
    return run("seqtk", "mergepe", first, second).splitlines()


def fastp(first, second, _):
    with tempfile.TemporaryDirectory() as work:
        reports = ["-j", f"{work}/report.json", "-h", f"{work}/report.html"]
        reads = run(
            "fastp", "--thread=1", "--dont_eval_duplication", "-i", first, "-I", second, "--stdout", *reports
        )
        return [json.loads(Path(work, "report.json").read_text())["summary"], *reads.splitlines()]


def fastqc(first, _second, _fasta):
    with tempfile.TemporaryDirectory() as work:
        run("fastqc", "--extract", "-o", work, first)
        (report,) = Path(work).glob("*/fastqc_data.txt")
        return [line for line in report.read_text().splitlines() if not line.startswith("Filename")]


@pytest.fixture(scope="module")
def work(tmp_path_factory, genome):
    work = tmp_path_factory.mktemp("tools")
    texts = simulate.paired_run(genome, 4000)
    files = {f"s_R{number}.fastq.gz": gzip.compress(text, 1) for number, text in enumerate(texts, 1)}
    for name, data in files.items():
        (work / name).write_bytes(data)
    (work / "genome.fa").write_bytes(simulate.fasta(genome))
    run("bwa", "index", work / "genome.fa")
    with mounted(shelve(work / "s.fqfs", files, level="default"), work / "mount"):
        yield work


@functools.cache
def result(use, folder, suffix, fasta):
    return use(folder / f"s_R1{suffix}", folder / f"s_R2{suffix}", fasta)


@pytest.mark.parametrize("suffix", [".fastq", ".fastq.gz"])
@pytest.mark.parametrize("use", [bwa, minimap2, fastp, seqtk, samtools_import, fastqc])
def test_a_tool_cannot_tell_the_mount_from_the_originals(work, use, suffix):
    expected = result(use, work, ".fastq.gz", work / "genome.fa")
    assert len(expected) > 100
    assert result(use, work / "mount", suffix, work / "genome.fa") == expected
