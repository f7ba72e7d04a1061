"""Bases with no place: two bits each, or through a context tree where that saves enough."""

from collections.abc import Sequence

import numpy as np

from fqfs.codecs.bases.packed import Packed, pack, unpack
from fqfs.codecs.bases.segments import gather, placed_size
from fqfs.codecs.entropy.lanes import LaneTables, Run, encode_runs, lane_room, samples_of
from fqfs.codecs.entropy.tree import grow
from fqfs.codecs.qualities.planes import planes_of
from fqfs.codecs.wire import Data, Unpacker, check
from fqfs.jit import I32, I64, U8, Strings

_BASES = 4
_LANE_BITS = 1024  # a stream's states


def _positions(offsets: I32, segments: I64) -> U8:
    """Return each literal's cycle. Barcodes, primers and the bias of random priming have fixed ones."""
    (plane,) = planes_of(Strings(lane_room(0), offsets), spacing=1, wanted=())
    assert plane is not None
    return gather(plane, int(offsets[-1]), segments, placed=False)


def _run(codes: U8, offsets: I32, segments: I64) -> Run:
    size = int(offsets[-1])
    return Run(
        gather(codes, size, segments, placed=False),
        size - placed_size(segments),
        [_positions(offsets, segments)],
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


def model_literals(
    blocks: Sequence[tuple[U8, I32, I64]], sample_size: int, least_share: int
) -> tuple[bytes, list[bytes]] | None:
    """From blocks' codes, offsets and segments, return a model and one stream a block.

    Returns None unless that saves one part in `least_share` over packing.
    """
    total = sum(int(offsets[-1]) - placed_size(segments) for _, offsets, segments in blocks)
    sampled = [_run(*block) for block in blocks[:: max(min(total // sample_size, len(blocks) // 3), 1)]]
    share = sample_size // len(sampled)
    samples = np.concatenate([samples_of(run._replace(size=min(run.size, share)), _BASES) for run in sampled])
    tree, savings, plain_bits = grow(samples, _BASES, total, sample_size // 16)
    if (2 * total - plain_bits + int(savings.sum()) - _LANE_BITS * len(blocks)) * least_share <= 2 * total:
        return None
    return encode_runs((_run(*block) for block in blocks), tree, _BASES)


class LiteralDecoder:
    def __init__(self, model: Data) -> None:
        self._tables = LaneTables(Unpacker(model), planes=1)
        check(self._tables.symbols == _BASES, "literal model")

    def decode(self, stream: Data, offsets: I32, segments: I64) -> U8:
        count = int(offsets[-1]) - placed_size(segments)
        run = Run(lane_room(count), count, [_positions(offsets, segments)])
        self._tables.decode(stream, run)
        return run.symbols
