"""What `--drop-names` does to records, and how to compare reads whose names or order were given up."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fqfs.archive.metadata import Header
from fqfs.fastq.batch import VERBATIM
from fqfs.fastq.fingerprints import Fingerprint
from fqfs.fastq.pieces import Piece
from fqfs.jit import Strings

Blocks = Iterable[Sequence[Piece]]


def _renamed(piece: Piece, names: Strings) -> Piece:
    batch = piece.batch._replace(names=names)
    verbatim = np.flatnonzero(batch.forms & VERBATIM).tolist()
    if verbatim:  # such a record is written from its own text, so its name is in there
        extras, old, new = batch.extras.items(), piece.batch.names.items(), names.items()
        for record in verbatim:
            extras[2 * record] = _replace_name(extras[2 * record], old[record], new[record])
        batch = batch._replace(extras=Strings.of(extras))
    return piece.changed_to(batch, piece.size + 2 * names.size)


def _replace_name(text: bytes, old: bytes, new: bytes) -> bytes:
    before, _, after = text.partition(b"@" + old)
    lines = after.split(b"\n")
    plus = next((index for index, line in enumerate(lines) if line.startswith(b"+")), 0)
    if old and lines[plus].removesuffix(b"\r") == b"+" + old:
        lines[plus] = b"+" + new + lines[plus][1 + len(old) :]
    return before + b"@" + new + b"\n".join(lines)


def numbered(blocks: Blocks) -> Iterator[list[Piece]]:
    """Name each member's records 1, 2, 3 and so on."""
    done: dict[int, int] = {}
    for pieces in blocks:
        renamed = []
        for member, piece in enumerate(pieces):
            first = done.get(member, 0) + 1
            renamed.append(
                _renamed(
                    piece, Strings.of([b"%d" % number for number in range(first, first + piece.records)])
                )
            )
            done[member] = first - 1 + piece.records
        yield renamed


def fingerprint(blocks: Blocks, header: Header) -> Fingerprint:
    """Return a digest of all that an archive with this header keeps of the blocks. Mates count together."""
    result = Fingerprint(ordered=not header.reordered)
    for pieces in blocks:
        kept = [
            _renamed(piece, Strings.of([b""] * piece.records)) if header.names_dropped else piece
            for piece in pieces
        ]
        result.add([piece.text() for piece in kept])
    return result
