import bz2
import gzip
import lzma

import pytest
import zstandard

import fqfs
from fqfs.demo import simulate
from support import gzips
from support.reads import cat, names_in

TEXT = simulate.paired_run(simulate.genome(5000), 600)[0]
_ALL_FIELDS = b"\x1f\x8b\x08\x1c\0\0\0\0\0\x03\x04\0XY\0\0name\0comment\0"


def _in_pieces(wrap, between=b""):
    return between.join(map(wrap, gzips.pieces(TEXT, 50_001)))


WRAPPED = {
    "plain": TEXT,
    "one member": gzips.member(TEXT),
    "BGZF without an end": gzips.bcl2fastq(TEXT),
    "BGZF with ends inside": _in_pieces(gzips.bcl2fastq, gzips.BGZF_END) + gzips.BGZF_END,
    "a member a read": gzips.member_a_read(TEXT),
    "empty first member": gzips.member(b"") + gzips.member(TEXT),
    "header fields": _in_pieces(lambda text: gzips.member(text, header=_ALL_FIELDS)),
    "stored": gzips.member(TEXT, level=0),
    "bzip2": _in_pieces(bz2.compress),
    "padded xz": _in_pieces(lambda text: lzma.compress(text, preset=0), bytes(8)) + bytes(4),
    "zstd": _in_pieces(zstandard.ZstdCompressor(write_checksum=True).compress),
}
UNWRAP = {
    "plain": bytes,
    "gzip": gzip.decompress,
    "bzip2": bz2.decompress,
    "xz": lzma.decompress,
    "zstd": lambda data: zstandard.ZstdDecompressor().stream_reader(data, read_across_frames=True).read(),
}


@pytest.mark.parametrize("layout", WRAPPED)
def test_compression_is_told_by_content_and_restored(tmp_path, layout):
    (source := tmp_path / "reads.txt").write_bytes(WRAPPED[layout])
    (archive,) = fqfs.compress(source, level="fast")
    (restored,) = fqfs.decompress(archive, tmp_path / "out")
    assert cat(archive) == TEXT
    assert restored.read_bytes()[:2] == WRAPPED[layout][:2]
    assert UNWRAP[fqfs.info(archive)["members"][0]["wrapping"]](restored.read_bytes()) == TEXT
    assert (restored.name, restored.stat().st_mtime_ns) == (source.name, source.stat().st_mtime_ns)


def test_xz_padding_at_the_end_of_a_read_is_not_the_end_of_the_file(tmp_path):
    stream = lzma.compress(TEXT, preset=0)
    (source := tmp_path / "x.fastq.xz").write_bytes(stream + bytes(1 << 18) + stream)
    assert cat(*fqfs.compress(source, level="fast")) == TEXT * 2


def test_a_bgzf_size_that_spans_two_blocks_drops_neither(tmp_path):
    data = gzips.bcl2fastq(TEXT[:5000]) + gzips.bcl2fastq(TEXT[5000:10_000])
    (source := tmp_path / "x.fq.gz").write_bytes(
        data[:16] + (len(data) - 1).to_bytes(2, "little") + data[18:]
    )
    (archive,) = fqfs.compress(source, level="fast", threads=2)
    with fqfs.open(archive) as file:
        assert file.read() == TEXT[:10_000]


@pytest.mark.parametrize("layout", sorted(WRAPPED.keys() - {"plain"}))
@pytest.mark.parametrize("harm", ["cut", "flipped", "followed by junk"])
def test_broken_compression_is_refused(tmp_path, layout, harm):
    data = bytearray(WRAPPED[layout])
    if harm == "flipped":
        data[len(data) // 3 : len(data) // 3 + 40] = bytes(range(40))
    data = {"cut": data[:-7], "flipped": data, "followed by junk": data + b"junk" * 9 + data}[harm]
    (source := tmp_path / "x.fastq.gz").write_bytes(data)
    with pytest.raises(fqfs.InputError, match=r"x\.fastq\.gz: \w+ data (ends mid-member|is broken)"):
        fqfs.compress(source, level="fast")
    assert names_in(tmp_path) == [source.name]


TAILS = {"zeros": bytes(10240), "one zero": b"\0", "1 MiB": bytes(1 << 20), "text": b"\x1fend of tape\n"}


@pytest.mark.parametrize("layout", ["one member", "BGZF with ends inside"])
@pytest.mark.parametrize("tail", TAILS)
def test_bytes_after_the_last_gzip_member_are_no_text(tmp_path, caplog, layout, tail):
    (source := tmp_path / "x.fastq.gz").write_bytes(WRAPPED[layout] + TAILS[tail])
    (archive,) = fqfs.compress(source, threads=2)
    assert caplog.text.count("after its gzip data") == (tail == "text")
    (member,) = fqfs.info(archive)["members"]
    assert (member["tail_size"], member["source_size"]) == (len(TAILS[tail]), source.stat().st_size)
    assert cat(archive) == TEXT
    fqfs.verify(archive, source)


@pytest.mark.parametrize(
    "tail",
    [
        bytes((1 << 20) + 1),
        bytes(512) + gzips.member(TEXT)[:99],
        b"\x1f",
        b"\x1e" + gzips.member(TEXT, header=_ALL_FIELDS)[1:],
        bytes(18) + gzips.bcl2fastq(TEXT[:999])[18:],
    ],
    ids=["too long", "a hole", "torn magic", "damaged magic", "zeroed header"],
)
def test_a_tail_that_may_be_damage_is_refused(tmp_path, tail):
    (source := tmp_path / "x.fastq.gz").write_bytes(WRAPPED["one member"] + tail)
    with pytest.raises(fqfs.InputError, match="still being copied"):
        fqfs.compress(source, level="fast")


@pytest.mark.parametrize(
    "text",
    [
        b">chr1\nACGT\n",
        b"@HD\tVN:1.6\n@SQ\tSN:a\tLN:9\n",
        b"BAM\1\0\0\0\0",
        b"name,count\na,1\n",
        bytes(5000),
        b"x.fastq".ljust(512, b"\0") + TEXT,
        b"@echo off\nset PATH=C:\\tools\n",
        "@a\nA\n+\nI\n".encode("utf-16"),
        "@a\nA\n+\nI\n".encode("utf-16-le"),
    ],
    ids=["FASTA", "SAM", "BAM", "CSV", "zeros", "tar", "script", "UTF-16", "unmarked UTF-16"],
)
def test_other_kinds_of_file_are_refused(tmp_path, text):
    (source := tmp_path / "x.fastq").write_bytes(text)
    with pytest.raises(fqfs.InputError, match="not FASTQ"):
        fqfs.compress(source)
    assert names_in(tmp_path) == [source.name]
