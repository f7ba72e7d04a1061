"""What `--drop-names` does to records, and how to compare reads whose names or order were given up."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import xxhash

from fqfs.archive.format.metadata import Header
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
    lines = after.splitlines(keepends=True)
    plus = next((index for index, line in enumerate(lines) if line.startswith(b"+")), 0)
    if old and lines and lines[plus].rstrip(b"\r\n") == b"+" + old:
        lines[plus] = b"+" + new + lines[plus][1 + len(old) :]
    return before + b"@" + new + b"".join(lines)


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


def keeps_all(stored: Blocks, given: Blocks, header: Header) -> bool:
    """Return whether the text of a lossy archive has all that it is meant to keep of some files."""
    if header.reordered:
        return _fingerprint(stored, header) == _fingerprint(given, header)
    # New names can change where malformed text ends, so the very text that would be stored counts too.
    ours, theirs = list[int](), list[int]()
    ours_nameless = _fingerprint(_digesting(stored, ours), header)
    return ours_nameless == _fingerprint(_digesting(numbered(given), theirs), header) or ours == theirs


def _digesting(blocks: Blocks, digests: list[int]) -> Blocks:
    """Pass the blocks on. After the last, `digests` has one of each member's text."""
    states = defaultdict[int, xxhash.xxh3_128](xxhash.xxh3_128)
    for pieces in blocks:
        for member, piece in enumerate(pieces):
            states[member].update(piece.text().view)
        yield pieces
    digests += (state.intdigest() for state in states.values())


def _fingerprint(blocks: Blocks, header: Header) -> tuple[int, ...]:
    """Return a digest of all that an archive with this header keeps of the blocks. Mates count together."""
    fragments, faults, in_order = (
        Fingerprint(),
        0,
        defaultdict[int, xxhash.xxh3_128](xxhash.xxh3_128),
    )
    for pieces in blocks:
        if header.names_dropped:
            pieces = [_renamed(piece, Strings.of([b""] * piece.records)) for piece in pieces]
        if header.reordered:  # malformed text is never reordered, so any at all is a difference
            fragments.add([piece.text() for piece in pieces])
            faults += sum(piece.faults for piece in pieces)
        else:
            for member, piece in enumerate(pieces):
                in_order[member].update(piece.text().view)
    return faults, *fragments.digest, *(state.intdigest() for state in in_order.values())
