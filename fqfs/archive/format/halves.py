"""How a member that holds interleaved pairs is stored: as two *halves*, coded as two mates would be.

The first half has each pair's first read, and then the *singles*, which are in no pair. The second half has
the second reads. Each of the member's sections holds the same section of both halves.
"""

from collections.abc import Sequence

import numpy as np

from fqfs.archive.format.blocks import MemberModel, Model, Share
from fqfs.codecs.coded import ByCodec
from fqfs.codecs.ids import Codec
from fqfs.codecs.wire import Packer, Unpacker, check
from fqfs.jit import I64

HALVES_VERSION = 2
_HALVES = range(2)


def is_halved(model: Model) -> bool:
    """Such a member is marked as its own names mate."""
    return model.members[0].names_mate == 0


def _joined(packer: Packer, codec: Codec, first: ByCodec, second: ByCodec) -> bytes:
    return packer.string(first.get(codec, b"")).raw(second.get(codec, b"")).bytes()


def join_models(model: Model) -> Model:
    first, second = model.members
    sections = {}
    for codec in sorted({*first.models, *second.models}):
        users = sum((codec in model.members[half].models) << half for half in _HALVES)
        sections[codec] = _joined(Packer().number(users), codec, first.models, second.models)
    return Model(model.dictionary, [MemberModel(0, second.bases_mate, sections)])


def split_model(model: Model) -> Model:
    (whole,), sections = model.members, [dict[Codec, bytes]() for _ in _HALVES]
    for codec, section in whole.models.items():
        stored = Unpacker(section)
        users, parts = stored.number(0b11), (stored.string(), stored.rest())
        for half in _HALVES:
            if (users >> half) & 1:
                sections[half][codec] = bytes(parts[half])
    halves = [MemberModel(None, None, sections[0]), MemberModel(0, whole.bases_mate, sections[1])]
    return Model(model.dictionary, halves)


def join_streams(first: ByCodec, second: ByCodec, singles: I64) -> ByCodec:
    """`singles` has, for each, how many pairs come before it."""
    used = [codec for codec in {*first, *second} if first.get(codec) or second.get(codec)]
    streams = {codec: _joined(Packer(), codec, first, second) for codec in used}
    return streams | {
        Codec.LAYOUT: _joined(Packer().array(np.diff(singles, prepend=0)), Codec.LAYOUT, first, second)
    }


def split_share(share: Share) -> tuple[list[Share], I64]:
    """Return the halves, each with the whole's size as a bound, and the singles as they were joined."""
    streams, singles = [dict[Codec, memoryview]() for _ in _HALVES], np.zeros(0, np.int64)
    for codec, stream in share.streams.items():
        stored = Unpacker(stream)
        if codec is Codec.LAYOUT:
            singles = np.cumsum(stored.array(share.records, share.records))
        streams[0][codec], streams[1][codec] = stored.string(), stored.rest()
    pairs, odd = divmod(share.records - len(singles), 2)
    check(not odd and singles.max(initial=0) <= pairs, "list of single reads")
    counts: Sequence[int] = pairs + len(singles), pairs
    return [Share(counts[half], share.size, 0, streams[half]) for half in _HALVES], singles


def places_of(pairs: int, singles: I64) -> I64:
    """Return where in the share each record of the first half stands, and then each of the second."""
    numbers = np.arange(pairs)
    firsts = 2 * numbers + np.searchsorted(singles, numbers, side="right")
    return np.concatenate([firsts, 2 * singles + np.arange(len(singles)), firsts + 1])
