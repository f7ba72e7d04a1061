"""A piece is one member's share of a block: a batch, and what identifies its text."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xxhash

from fqfs.fastq.batch import Batch
from fqfs.fastq.formatter import Text, render
from fqfs.jit import Strings


class Piece(NamedTuple):
    batch: Batch
    size: int  # of its text
    checksum: int  # XXH3-64 of its text
    faults: int  # stretches of malformed text in it

    @property
    def records(self) -> int:
        return len(self.batch.forms)

    def text(self) -> Text:
        text = render(self.batch, self.size)
        assert text
        return text

    def changed_to(self, batch: Batch, most: int) -> "Piece":
        """Return the piece of another batch, which has at most `most` bytes of text."""
        text = Piece(batch, most, 0, 0).text()
        return Piece(batch, text.size, xxhash.xxh3_64_intdigest(text.view), self.faults)


def join(pieces: Sequence[Piece]) -> Piece:
    """Return one piece with the text of several."""
    batches = [piece.batch for piece in pieces]
    qualities = Strings.joined([Strings(batch.qualities, batch.bases.offsets) for batch in batches])
    extras = Strings.joined([batch.extras for batch in batches])
    # The text after a piece's last record becomes part of the next record's lead.
    seams = np.cumsum([len(batch.extras.offsets) - 1 for batch in batches[:-1]], dtype=np.int64)
    batch = Batch(
        Strings.joined([batch.names for batch in batches]),
        Strings.joined([batch.bases for batch in batches]),
        qualities.data,
        np.concatenate([batch.forms for batch in batches]),
        Strings(extras.data, np.delete(extras.offsets, seams)),
    )
    state = xxhash.xxh3_64()
    for piece in pieces:
        text = piece.text()
        assert not piece.size or xxhash.xxh3_64_intdigest(text.view) == piece.checksum  # as the source had it
        state.update(text.view)
    return Piece(
        batch, sum(piece.size for piece in pieces), state.intdigest(), sum(piece.faults for piece in pieces)
    )
