"""Bases with no place: two bits each, or through a context tree where that saves enough."""

from collections.abc import Sequence

import numpy as np

from fqfs.codecs.bases.packed import Packed, pack, unpack
from fqfs.codecs.bases.segments import gather, placed_size
from fqfs.codecs.coded import Effort
from fqfs.codecs.entropy.alphabet import Alphabet
from fqfs.codecs.entropy.lanes import LaneTables, Run, encode_runs, samples_of
from fqfs.codecs.entropy.tree import grow
from fqfs.codecs.qualities.planes import every, positions
from fqfs.codecs.wire import Data, Unpacker, check
from fqfs.jit import I32, I64, U8

_BASES = Alphabet(bytes(range(4)))
_LANE_BITS = 1024  # a stream's states


def _planes(offsets: I32, segments: I64) -> list[U8]:
    """Return each literal's cycle. Barcodes, primers and the bias of random priming have fixed ones."""
    size = int(offsets[-1])
    cycles = gather(positions(offsets, spacing=1), size, segments, placed=False)
    return [every(_BASES.group, cycles, size - placed_size(segments))]


def _run(codes: U8, offsets: I32, segments: I64) -> Run:
    size = int(offsets[-1])
    return Run(
        gather(codes, size, segments, placed=False), size - placed_size(segments), _planes(offsets, segments)
    )


def pack_literals(codes: U8, offsets: I32, segments: I64) -> bytes:
    size = int(offsets[-1])
    literals = gather(codes, size, segments, placed=False) if len(segments) else codes
    return pack(literals, size - placed_size(segments)).body.tobytes()


def unpack_literals(stream: Data, count: int) -> U8:
    check(len(stream) == (count + 3) // 4, "literal bases")
    sequence = Packed.blank(count)
    sequence.body[:] = np.frombuffer(stream, np.uint8)
    return unpack(sequence)


def model_literals(blocks: Sequence[tuple[U8, I32, I64]], effort: Effort) -> tuple[bytes, list[bytes]] | None:
    """From blocks' codes, offsets and segments, return a model and one stream a block.

    Returns None unless that saves enough over packing.
    """
    total = sum(int(offsets[-1]) - placed_size(segments) for _, offsets, segments in blocks)
    sampled = [
        _run(*block) for block in blocks[:: max(min(total // effort.sample_size, len(blocks) // 3), 1)]
    ]
    share = effort.sample_size // 2 // len(sampled)
    samples = np.concatenate([samples_of(run._replace(size=min(run.size, share)), _BASES) for run in sampled])
    tree, savings, plain_bits = grow(samples, _BASES.symbols, _BASES.count(total))
    if (
        2 * total - plain_bits + int(savings.sum()) - _LANE_BITS * len(blocks)
    ) * effort.least_share <= 2 * total:
        return None
    return encode_runs((_run(*block) for block in blocks), tree, _BASES, effort.most_tables)


class LiteralDecoder:
    def __init__(self, model: Data) -> None:
        self._tables = LaneTables(Unpacker(model), planes=1)
        check(self._tables.alphabet.values == _BASES.values, "literal model")

    def decode(self, stream: Data, offsets: I32, segments: I64) -> U8:
        return self._tables.decode(
            stream, int(offsets[-1]) - placed_size(segments), _planes(offsets, segments)
        )
