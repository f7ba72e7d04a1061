"""The shortcut takes ordinary blocks, and gives what the whole decoder gives or nothing."""

import contextlib
import random
from unittest import mock

import pytest

import fqfs
from fqfs.archive.format.frames import Kind
from fqfs.archive.read import decoding
from fqfs.archive.read.reader import ArchiveReader
from fqfs.codecs.wire import Unpacker
from fqfs.errors import ArchiveError
from fqfs.jit.calls import Kernel
from support.parts import ROOT

pytestmark = pytest.mark.kernels
GOLDEN = ROOT / "tests" / "golden"


@pytest.mark.parametrize("level", ["fast", "default"])
def test_an_ordinary_block_takes_one_kernel_call_a_mate(mates, level, tmp_path):
    paths = [tmp_path / f"s_R{number}.fq" for number in (1, 2)]
    for path, text in zip(paths, mates, strict=True):
        path.write_bytes(text)
    with ArchiveReader(*fqfs.compress(paths, level=level)) as reader:
        first = reader.texts(0, [0, 1])
        reader.texts(1, [0, 1])
        with mock.patch.object(Kernel, "__call__", autospec=True, side_effect=Kernel.__call__) as call:
            second = reader.texts(1, [1, 0])[::-1]
    assert call.call_count == 2
    for text, *parts in zip(mates, first, second, strict=True):
        assert text.startswith(b"".join(part.view for part in parts))


@pytest.mark.parametrize("name", ["paired-default", "paired-fast"])
def test_a_changed_block_is_never_taken_where_the_whole_decoder_refuses_it(name):
    chance, taken = random.Random(0), 0
    with ArchiveReader(GOLDEN / f"{name}.fqfs") as reader:
        entry, tracks = reader.index[0], range(reader.tracks)
        sound = bytes(reader.frames.payload(entry.offset, Kind.BLOCK))
        expected = [bytes(text.view) for text in reader.texts(0, tracks)]
        decoders: decoding.Decoders = reader._decoders(entry.offset - Unpacker(sound).number())
        for trial in range(400):
            at = chance.randrange(3, 60 if trial % 2 else len(sound))
            block = sound[:at] + chance.randbytes(trial % 3) + sound[at + trial % 5 :]
            if texts := decoders.texts(block, entry, tracks):
                whole = []
                with contextlib.suppress(ArchiveError):
                    whole = [bytes(text.view) for text in map(reader._block(entry, block).text, tracks)]
                assert [bytes(text.view) for text in texts] == whole == expected
                taken += 1
    assert 0 < taken < 100
