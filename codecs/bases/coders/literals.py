"""Unmapped bases: two bits each, or through a context model where that saves enough."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fqfs.codecs.bases.coders.mixed_literals import mix_literals, unmix_literals
from fqfs.codecs.bases.packed import Packed, pack, unpack
from fqfs.codecs.bases.segments import SEGMENT, START, gather, mapped_size
from fqfs.codecs.coded import ByCodec, Coded, Effort, smallest
from fqfs.codecs.entropy.alphabet import Alphabet
from fqfs.codecs.entropy.context_tree import grow
from fqfs.codecs.entropy.rans_simd import LaneTables, SymbolRun, encode_runs, samples_of
from fqfs.codecs.ids import Codec
from fqfs.codecs.qualities.planes import every, positions
from fqfs.codecs.wire import Unpacker, check
from fqfs.jit import I32, I64, U8

_BASES = Alphabet(bytes(range(4)))
_LANE_BITS = 1024  # the states of a stream's SIMD lanes
_SAMPLED_BLOCKS = 3


class Gaps(NamedTuple):
    """What a block's segments leave of its reads."""

    offsets: I32
    segments: I64

    @property
    def size(self) -> int:
        return int(self.offsets[-1]) - mapped_size(self.segments)

    def of(self, values: U8) -> U8:
        """Of one value a base, return the literals'."""
        return (
            gather(values, int(self.offsets[-1]), self.segments, mapped=False)
            if len(self.segments)
            else values
        )

    def cycles(self) -> U8:
        """Barcodes, primers and the bias of random priming have fixed cycles."""
        return self.of(positions(self.offsets, spacing=1))

    def planes(self) -> list[U8]:
        return [every(_BASES.group, self.cycles(), self.size)]

    def head(self, size: int) -> "Gaps":
        """Return the first reads, which hold about `size` literals."""
        end = int(self.offsets[-1]) * size // max(self.size, 1)
        offsets = self.offsets[: np.searchsorted(self.offsets, end) + 1]
        return Gaps(
            offsets, self.segments[: np.searchsorted(self.segments[START::SEGMENT], offsets[-1]) * SEGMENT]
        )


class Literals(NamedTuple):
    """A block's codes, and which of them are unmapped."""

    codes: U8
    gaps: Gaps


def _modelled(blocks: Sequence[Literals], effort: Effort) -> Coded | None:
    """Code the literals through a context tree, if a sample says that it saves enough."""
    total, samples = sum(gaps.size for _, gaps in blocks), []
    least_saving = 2 * total // effort.least_share + _LANE_BITS * len(blocks)
    if 2 * total <= least_saving:
        return None
    sampled = blocks[:: -(-len(blocks) // _SAMPLED_BLOCKS)]
    for codes, gaps in sampled:
        head = gaps.head(share := effort.sample_size // 2 // len(sampled))
        samples.append(samples_of(SymbolRun(head.of(codes), min(head.size, share), head.planes()), _BASES))
    tree, bits = grow(np.concatenate(samples), _BASES.symbols, _BASES.count(total))
    if 2 * total - bits <= least_saving:
        return None
    runs = (SymbolRun(gaps.of(codes), gaps.size, gaps.planes()) for codes, gaps in blocks)
    return encode_runs(runs, tree, _BASES, effort)


def encode_literals(blocks: Sequence[Literals], effort: Effort) -> dict[Codec, Coded]:
    """Code the literals among blocks' codes."""
    options = {
        Codec.PACKED_LITERALS: Coded(
            b"", [pack(gaps.of(codes), gaps.size).body.tobytes() for codes, gaps in blocks]
        ),
        Codec.MODELLED_LITERALS: _modelled(blocks, effort),
    }
    if effort.mixes:
        ((codes, gaps),) = blocks
        stream = mix_literals(gaps.of(codes), gaps.cycles(), gaps.size)
        options[Codec.MIXED_LITERALS] = None if stream is None else Coded(b"", [stream])
    return smallest(options)


class LiteralDecoder:
    def __init__(self, models: ByCodec) -> None:
        self._is_mixed, model = Codec.MIXED_LITERALS in models, models.get(Codec.MODELLED_LITERALS)
        self._tables = None if model is None else LaneTables(Unpacker(model), planes=1)
        check(not self._tables or self._tables.alphabet.values == _BASES.values, "literal model")

    def decode(self, streams: ByCodec, gaps: Gaps) -> U8:
        if self._is_mixed:
            return unmix_literals(streams.get(Codec.MIXED_LITERALS, b""), gaps.cycles(), gaps.size)
        if self._tables:
            return self._tables.decode(streams.get(Codec.MODELLED_LITERALS, b""), gaps.size, gaps.planes())
        stream, sequence = streams.get(Codec.PACKED_LITERALS, b""), Packed.blank(gaps.size)
        check(len(stream) == len(sequence.body), "literal bases")
        sequence.body.data[:] = stream
        return unpack(sequence)
