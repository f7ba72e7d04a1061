"""Says what a file is that is not FASTQ, and how to get FASTQ from it."""

import os
import re

from fqfs.errors import StrPath
from fqfs.fastq.input.compression import Compression, compression_of, plain_name

_FROM_ALIGNMENTS = (
    "Convert it: samtools collate -Ou FILE | samtools fastq -1 R1.fastq -2 R2.fastq -0 rest.fastq"
)
_FROM_SIGNAL = "Call its bases: dorado basecaller --emit-fastq MODEL FILE"
_FAILED_DOWNLOAD = "A download has probably failed. Fetch the file again."
# How the text starts, what that makes it, and what to do.
_KINDS = (
    (rb".{257}ustar", "a tar archive", "Unpack it: tar -xf FILE"),
    (rb"PK\x03\x04", "a zip archive", "Unpack it: unzip FILE"),
    (rb"BAM\x01", "BAM", _FROM_ALIGNMENTS),
    (rb"CRAM[\x01-\x04]", "CRAM", _FROM_ALIGNMENTS),
    (rb"@(?:HD|SQ|RG|PG|CO)\t|[!-~]+\t\d+\t[!-~]+\t\d+\t\d+\t[*\d]", "SAM", _FROM_ALIGNMENTS),
    (rb"NCBI\.sra", "an SRA run", "Convert it: fasterq-dump FILE"),
    (rb"\x8bPOD\r\n", "POD5 signal", _FROM_SIGNAL),
    (rb"\x89HDF\r\n", "HDF5, such as FAST5 signal", "Call its bases first."),
    (rb"\x89FQFS\r\n", "an fqfs archive", "To change its level, use fqfs repack."),
    (rb"\xff\xfe|\xfe\xff", "UTF-16 text", "Save it as ASCII or UTF-8."),
    (rb"(?i)<(?:!doctype\s+html|html|head|body)\b", "an HTML page", _FAILED_DOWNLOAD),
    (rb"<\?xml", "an XML or HTML page", _FAILED_DOWNLOAD),
    (rb"version https://git-lfs", "a Git LFS pointer", "Fetch the file: git lfs pull"),
    (rb">", "FASTA", "It has no qualities. To make some up: seqtk seq -F I FILE"),
)


def refusal(head: bytes, path: StrPath) -> str:
    """Return the message for a file whose text starts with `head`, after any blank lines."""
    if plain_name(os.fspath(path)).lower().endswith(".ora"):  # its format is not published
        return "this is Illumina's ORA, not FASTQ. Convert it: orad FILE"
    if (inner := compression_of(head)) is not Compression.PLAIN:
        return (
            f"this is compressed twice, with {inner} inside, so its text is not FASTQ. "
            "Take off the outer layer, as with: gzip -dc FILE > once.fastq.gz"
        )
    for pattern, kind, remedy in _KINDS:
        if re.match(pattern, head, re.DOTALL):
            return f"this is {kind}, not FASTQ. {remedy}"
    return "this is not FASTQ: it has no record that starts with '@'. Check the file."
