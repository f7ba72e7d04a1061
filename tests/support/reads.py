"""Making FASTQ text, and taking it through an archive."""

import io
import tempfile
from pathlib import Path

import numpy as np

import fqfs
from fqfs.codecs.bases.letters import spell
from fqfs.codecs.bases.mapping.index import build_index
from fqfs.codecs.bases.packed import pack
from fqfs.codecs.qualities.static import Reads
from fqfs.demo import simulate
from fqfs.jit import Strings, padded

LEVELS = ("fast", "default", "max")
_COMPLEMENTS = bytes.maketrans(b"ACGT", b"TGCA")


def letters(length, seed=0):
    return simulate.LETTERS[simulate.genome(length, seed)].tobytes()


def reverse_complement(bases):
    return bases.translate(_COMPLEMENTS)[::-1]


def fastq(reads, names=None, qualities=None):
    names = names or [b"r%d" % number for number in range(len(reads))]
    qualities = qualities or [b"I" * len(read) for read in reads]
    return b"".join(b"@%b\n%b\n+\n%b\n" % fields for fields in zip(names, reads, qualities, strict=True))


def as_share(reads, qualities=None):
    """Return reads as the base codecs take them."""
    return Reads(Strings.of(reads), padded(b"".join(qualities or [b"I" * len(read) for read in reads])))


def target_of(bases):
    return build_index(pack(spell(padded(bases), len(bases), 0).codes, len(bases)))


def substituted(bases, *indices):
    changed = bytearray(bases)
    for index in indices:
        changed[index] = reverse_complement(bases[index : index + 1])[0]
    return bytes(changed)


def records_of(text):
    """Return the text of each four-line record."""
    lines = text.splitlines(keepends=True)
    return [b"".join(lines[at : at + 4]) for at in range(0, len(lines), 4)]


def stretches(source, count, length, seed=0):
    """Return reads from random places on both strands."""
    starts = np.random.default_rng(seed).integers(0, len(source) - length, count).tolist()
    reads = [source[start : start + length] for start in starts]
    return [reverse_complement(read) if number % 2 else read for number, read in enumerate(reads)]


def write_mates(folder, texts):
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"s_R{number + 1}.fastq" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_bytes(text)
    return paths


def archive_of(folder, texts, level="fast", **options):
    """Write `s_R1.fastq` and its mates into a folder, and return their archive."""
    return fqfs.compress(write_mates(folder, texts), folder / "s.fqfs", level=level, force=True, **options)[0]


def cat(archive, **options):
    output = io.BytesIO()
    fqfs.cat(archive, output, **options)
    return output.getvalue()


def texts_of(archive, **options):
    return [cat(archive, member=member["name"], **options) for member in fqfs.info(archive)["members"]]


def round_trip(texts, level, reference=None):
    """Check that texts come back exact, and return the archive's `info`. `reference` is bases."""
    with tempfile.TemporaryDirectory() as name:
        fasta = reference and Path(name, "reference.fa")
        if fasta:
            fasta.write_bytes(b">reference\n%b\n" % reference)
        archive = archive_of(Path(name), texts, level, reference=fasta, threads=1)
        is_exact = texts_of(archive, reference=fasta, threads=1) == list(texts)
        assert is_exact  # named, since pytest would take minutes to show a difference in megabytes
        return fqfs.info(archive)


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())
