"""What an encoder makes of a superblock, and how hard it tries."""

from collections.abc import Mapping
from typing import NamedTuple

from fqfs.codecs.ids import STREAM_NAMES, Codec
from fqfs.codecs.wire import Data, Packer, Unpacker, squeeze
from fqfs.errors import UnsupportedError

_CODECS = {int(codec): codec for codec in STREAM_NAMES}  # calling `Codec` is ten times slower
_MOST_SECTIONS = 64  # leaves room for the codecs of later releases


class Coded(NamedTuple):
    model: bytes  # shared by the blocks
    streams: list[bytes]  # one a block

    @property
    def size(self) -> int:
        return len(squeeze(self.model)) + sum(map(len, self.streams))

    def or_smaller(self, rival: "Coded | None") -> "Coded":
        return rival if rival and rival.size < self.size else self

    def after(self, prefix: bytes) -> "Coded":
        """Return the same, with `prefix` at the start of its model."""
        return self._replace(model=prefix + self.model)


ByCodec = Mapping[Codec, Data]  # a member's models, or its streams in one block


class Effort(NamedTuple):
    """The encoder's choices. A decoder needs none of them."""

    sample_size: int  # symbols that a context tree is grown on
    most_tables: int  # that its leaves share. Fewer stay in a faster cache
    least_share: int  # a slower codec must save one part in this many
    mixes: bool = False  # whether to try context mixing. A superblock is then one block


def pack_sections(packer: Packer, sections: ByCodec) -> None:
    """Append models or streams, each tagged with its codec."""
    packer.number(len(sections))
    for codec in sorted(sections):
        packer.number(codec).string(sections[codec])


def unpack_sections(stored: Unpacker) -> dict[Codec, memoryview]:
    sections = {}
    for _ in range(stored.number(_MOST_SECTIONS)):
        number = stored.number()
        if number not in _CODECS:
            raise UnsupportedError(f"it uses codec {number}, which this release does not know. Upgrade fqfs.")
        sections[_CODECS[number]] = stored.string()
    return sections


def smallest(options: Mapping[Codec, Coded | None]) -> dict[Codec, Coded]:
    """Return the one codec that did best, of those that coded a field at all."""
    done = {codec: coded for codec, coded in options.items() if coded}
    best = min(done, key=lambda codec: done[codec].size) if len(done) > 1 else next(iter(done))
    return {best: done[best]}
