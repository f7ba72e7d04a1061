"""Finds interleaved pairs in one file, and has them coded as if they were two files."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from fqfs.archive.format.blocks import Share, pack_model, unpack_model
from fqfs.archive.format.halves import HALVES_VERSION, join_models, join_streams, places_of
from fqfs.archive.write.encoding import Superblock
from fqfs.fastq.batch import Batch
from fqfs.fastq.formatter import pick
from fqfs.fastq.fragments import keys_of
from fqfs.fastq.pieces import Piece, join
from fqfs.jit import I64, Strings

_FEWEST_RECORDS = 500  # of a superblock. Below that, a second set of models costs more than pairing saves
_LEAST_PAIRED = 0.75  # of the first block's records


def _pair_starts(piece: Piece) -> I64:
    """Return the records that share their key with the next, and with no other neighbour."""
    keys = keys_of(piece.batch.names, are_records=False)
    as_next = np.pad(keys[:-1] == keys[1:], 1)
    return np.flatnonzero(as_next[1:-1] & ~as_next[:-2] & ~as_next[2:])


def _picked(batch: Batch, order: I64, *, with_tail: bool = False) -> Batch:
    """Return these records, each with its lead, and maybe the text after the batch's last record."""
    extras = pick(batch.extras, np.append(np.ravel([2 * order, 2 * order + 1], "F"), 2 * len(batch.forms)))
    if not with_tail:
        extras.offsets[-1] = extras.offsets[-2]
    qualities = pick(Strings(batch.qualities, batch.bases.offsets), order).data
    return Batch(pick(batch.names, order), pick(batch.bases, order), qualities, batch.forms[order], extras)


def _halved(piece: Piece) -> tuple[list[Piece], I64]:
    """Return the halves, and how many pairs come before each single."""
    starts, is_single = _pair_starts(piece), np.ones(piece.records, bool)
    is_single[starts] = is_single[starts + 1] = False
    singles = np.searchsorted(starts, np.flatnonzero(is_single))
    first, second = np.split(places_of(len(starts), singles), [len(starts) + len(singles)])
    batches = _picked(piece.batch, first, with_tail=True), _picked(piece.batch, second)
    return [piece.changed_to(batch, piece.size) for batch in batches], singles


def _is_interleaved(blocks: Sequence[Sequence[Piece]]) -> bool:
    first, *mates = blocks[0]
    if mates or sum(piece.records for (piece,) in blocks) < _FEWEST_RECORDS:
        return False
    return 2 * len(_pair_starts(first)) > _LEAST_PAIRED * first.records


def as_mates(blocks: Iterable[Sequence[Piece]]) -> Iterator[Sequence[Piece]]:
    """Halve every block if the first is interleaved. The assembler counts the overlap of two mates once."""
    is_interleaved = None
    for pieces in blocks:
        if is_interleaved is None:
            is_interleaved = _is_interleaved([pieces])
        yield _halved(pieces[0])[0] if is_interleaved else pieces


def encode_halved(
    blocks: Sequence[Sequence[Piece]], as_one: bool, encode: Callable[[list[list[Piece]]], Superblock]
) -> Superblock | None:
    """Return None unless the blocks have one member, of interleaved pairs. `as_one` joins the blocks."""
    if not _is_interleaved(blocks):
        return None
    pieces = [piece for (piece,) in blocks]
    pieces = [join(pieces)] if as_one else pieces
    halves, singles = zip(*map(_halved, pieces), strict=True)
    coded = encode(list(halves))
    model = unpack_model(coded.model, 2)
    if model.members[1].names_mate is None:
        return None
    shares = [
        [Share(piece.records, piece.size, piece.checksum, join_streams(first.streams, second.streams, own))]
        for piece, (first, second), own in zip(pieces, coded.blocks, singles, strict=True)
    ]
    return Superblock(pack_model(join_models(model)), shares, HALVES_VERSION)
