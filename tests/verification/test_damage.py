"""Damage is an error, never wrong data, and costs only what depends on it."""

import random

import numpy as np
import pytest

import fqfs
from fqfs.archive.format.frames import Kind
from fqfs.archive.format.parity import SECTOR
from fqfs.archive.read.reader import ArchiveReader
from fqfs.demo import simulate
from support.parts import fqfs as run
from support.reads import LEVELS, archive_of, cat, fastq, letters, names_in, records_of, stretches, texts_of


def frames_of(archive):
    with ArchiveReader(archive) as reader:
        return list(reader.frames.scan())


def overwritten(archive, target, start, size):
    data = bytearray(archive.read_bytes())
    data[start : start + size] = bytes(len(data[start : start + size]))
    target.write_bytes(data)
    return target


@pytest.mark.parametrize("level", LEVELS)
def test_flips_and_truncations_are_found_and_never_give_wrong_text(tmp_path, level):
    texts = simulate.paired_run(simulate.genome(700), 30)
    sound, chance, path = (
        archive_of(tmp_path, texts, level).read_bytes(),
        random.Random(1),
        tmp_path / "bad.fqfs",
    )
    for attempt in range(800):
        data, at = bytearray(sound), chance.randrange(len(sound))
        data[at] ^= 1 << chance.randrange(8)
        path.write_bytes(data if attempt % 4 else sound[:at])
        with pytest.raises(fqfs.ArchiveError):
            fqfs.verify(path, threads=1)
        try:
            text = cat(path, threads=1)
        except fqfs.ArchiveError as error:
            assert str(error).startswith(f"{path}: ")
        else:
            assert attempt % 4 and text == b"".join(texts)


@pytest.fixture(scope="module")
def texts():
    """Mates whose qualities do not compress, so that their archive is large enough for parity."""
    chance, source = np.random.default_rng(0), letters(60_000)
    qualities = chance.integers(33, 127, (2, 8000, 150), np.uint8)
    return [
        fastq(stretches(source, 8000, 150, mate), qualities=list(map(bytes, qualities[mate])))
        for mate in (0, 1)
    ]


@pytest.fixture(scope="module")
def archive(tmp_path_factory, texts):
    return archive_of(tmp_path_factory.mktemp("damage"), texts, "default")


def test_lost_sector_costs_only_the_blocks_in_it(tmp_path, archive, texts):
    frames, records = frames_of(archive), list(map(records_of, texts))
    blocks, shared = (
        [frame for frame in frames if (frame.kind == Kind.BLOCK) == wanted] for wanted in (1, 0)
    )
    assert {frame.kind for frame in shared} >= {Kind.CONTIGS, Kind.MODEL, Kind.INDEX, Kind.PARITY}
    sectors = {at for frame in shared for at in range(frame.offset // SECTOR * SECTOR, frame.end, SECTOR)}
    for start in sorted(sectors):
        path = overwritten(archive, tmp_path / "bad.fqfs", start, SECTOR)
        with pytest.raises(fqfs.DamagedError, match="damaged within bytes"):
            fqfs.verify(path)
        with ArchiveReader(path) as reader:
            for number, block in enumerate(blocks):
                if block.end <= start or block.offset >= start + SECTOR:
                    _, (first, _), (last, _) = reader.index[number]
                    is_exact = reader.texts(number, [1])[0].view == b"".join(
                        records[1][first.records : last.records]
                    )
                    assert is_exact


def test_repack_heals_what_parity_hides(tmp_path, archive, texts):
    path = overwritten(archive, tmp_path / "bad.fqfs", 0, SECTOR)
    with pytest.raises(fqfs.DamagedError, match="every record can still be read"):
        fqfs.verify(path)
    fqfs.repack(path, level="fast")
    fqfs.verify(path)
    assert texts_of(path) == texts


@pytest.mark.parametrize("is_sealed", [True, False])
def test_salvage_keeps_mates_in_step_and_lists_the_loss(tmp_path, archive, texts, is_sealed):
    blocks = [frame for frame in frames_of(archive) if frame.kind == Kind.BLOCK]
    with ArchiveReader(archive) as reader:
        start, stop = (side[0].records for side in reader.index[1][1:])
    path = overwritten(archive, tmp_path / "bad.fqfs", blocks[1].offset + 9000, 10)
    with pytest.raises(fqfs.DamagedError, match=f"records {start}:{stop} cannot be read"):
        fqfs.verify(path)
    if not is_sealed:
        path.write_bytes(path.read_bytes()[: blocks[-1].end])
    assert f"lost: {start}:{stop}".encode() in run("salvage", path, "-o", tmp_path / "out", status=1).stdout
    for name, text in zip(names_in(tmp_path / "out"), texts, strict=True):
        records = records_of(text)
        assert records_of((tmp_path / "out" / name).read_bytes()) == records[:start] + records[stop:]


def test_salvage_of_a_sound_archive_is_whole(tmp_path, archive, texts):
    members = fqfs.salvage(archive, tmp_path)
    assert [(member.is_whole, member.path.read_bytes()) for member in members] == [
        (True, text) for text in texts
    ]


def test_truncated_archive_is_read_only_when_live(tmp_path, archive, texts):
    (path := tmp_path / "cut.fqfs").write_bytes(archive.read_bytes()[: archive.stat().st_size * 2 // 3])
    with pytest.raises(fqfs.UnsealedError):
        cat(path)
    text = cat(path, member="s_R1.fastq", live=True)
    assert text and texts[0].startswith(text)


def test_damaged_archive_leaves_no_output(tmp_path, archive):
    path = overwritten(archive, tmp_path / "bad.fqfs", archive.stat().st_size * 3 // 4, 10)
    with pytest.raises(fqfs.DamagedError):
        fqfs.decompress(path, tmp_path / "out")
    assert names_in(tmp_path / "out") == []


def test_later_format_asks_for_an_upgrade(tmp_path):
    data = bytearray((path := archive_of(tmp_path, [fastq([b"A"])])).read_bytes())
    data[8] = 99
    path.write_bytes(data)
    with pytest.raises(fqfs.UnsupportedError, match="Upgrade fqfs"):
        fqfs.info(path)
