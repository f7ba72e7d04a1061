import gzip
import hashlib
import io
import itertools
import json
import lzma
import random
import struct
import subprocess
import threading
import tracemalloc
import zlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from isal import igzip
from zlib_ng import zlib_ng

import fqfs as api
from fqfs.archive.format.metadata import Header
from fqfs.archive.read.reader import ArchiveReader
from fqfs.archive.write.inputs import Inputs
from fqfs.archive.write.packing import Settings, write_blocks
from fqfs.codecs.wire import squeeze, unsqueeze
from fqfs.gzip import attaching
from fqfs.gzip.originals import OriginalBytes, attach_recipe
from fqfs.gzip.recipes import long_members, search
from fqfs.gzip.recipes.members import GzipFile, NoRecipeError
from fqfs.gzip.recipes.methods import Method, Writer
from fqfs.gzip.recipes.segments import SHORT_SEGMENT, Form
from fqfs.gzip.storage import pages_of
from fqfs.options import Level
from support.gzips import BGZF_END, PLAIN_HEADER, bcl2fastq, by_tool, member, member_a_read, pieces
from support.parts import error_line, fqfs, shared_files, tool


def with_every_field(text):
    header = b"\x1f\x8b\x08\x1f\1\2\3\4\2\7" + b"\xe8\3XY\xe4\3" + bytes(996) + b"na\xffme\0a comment\0"
    return member(text, header=header + struct.pack("<H", zlib.crc32(header) & 0xFFFF))


def python_text_mode(text):
    with gzip.open(buffer := io.BytesIO(), "wt", 1) as file:
        file.write(text.decode())
    return buffer.getvalue()


def unknown_writer(text):
    return member(text, strategy=zlib.Z_HUFFMAN_ONLY)


def written_by(*command):
    return lambda text: by_tool(text, *command)


LAYOUTS = {
    "one member": lambda text: member(text, 4, 9),
    "little memory": lambda text: member(text, 2, 3),
    "a member a tile": lambda text: b"".join(map(member, pieces(text, 250_001))),
    "a member a read": member_a_read,
    "bcl2fastq": bcl2fastq,
    "end blocks": lambda text: (
        BGZF_END + bcl2fastq(text[:99]) + BGZF_END * 2 + bcl2fastq(text[99:]) + BGZF_END
    ),
    "empty members": lambda text: member(b"", 0) + member_a_read(text) + member(b"") * 30_000,
    "header fields": with_every_field,
    "mixed writers": lambda text: bcl2fastq(text[:9999]) + by_tool(text[9999:], "bgzip"),
    "no final newline": lambda text: member_a_read(text[:-1]),
    "no reads": lambda text: member(b""),
    "python text mode": python_text_mode,
    "zlib-ng": lambda text: member(text, 2, library=zlib_ng),
    "isal": lambda text: b"".join(igzip.compress(piece, 2) for piece in pieces(text, 65280)),
    **{
        command: written_by(*command.split())
        for command in (
            *("bgzip", "bgzip -l0", "bgzip -l1", "pigz -p2", "pigz -p2 -1", "pigz -p2 -i", "pigz -p1"),
            *("gzip", "gzip -1", "gzip -1 --rsyncable", "igzip -0", "igzip -1", "igzip -2", "igzip -3"),
        )
    },
}
LONG_LAYOUTS = {
    "zlib": member,
    "python text mode": python_text_mode,
    "pigz": written_by("pigz", "-p2", "-1"),
    "gzip": written_by("gzip", "-1"),
    "igzip": written_by("igzip"),
    "long among short": lambda text: member(text[:999], 6) + member(text[999:-999]) + bcl2fastq(text[-999:]),
}


@pytest.fixture(scope="module")
def text(mates):
    return b"".join(mates[0].splitlines(keepends=True)[:8000])


@pytest.fixture(scope="module")
def long_text(mates):
    """Too long to be held whole, and a whole number of pigz's blocks."""
    return (mates[0] * 5)[: SHORT_SEGMENT + (1 << 20)]


def archive_of(folder, data, name="s", **options):
    (folder / f"{name}.fq.gz").write_bytes(data)
    (archive,) = api.compress(
        folder / f"{name}.fq.gz",
        folder / f"{name}.fqfs",
        level="fast",
        exact_gzip=True,
        force=True,
        **options,
    )
    return archive


def restored(archive, **options):
    return [
        path.read_bytes() for path in api.decompress(archive, archive.parent / "out", force=True, **options)
    ]


def segments_of(path, threads=2):
    with path.open("rb") as file:
        return list(search.find_segments(GzipFile(file.fileno()), threads))


class Counted:
    """Hands out text, and counts it."""

    def __init__(self, text):
        self.text, self.sizes = text, []

    def __call__(self, offset, size):
        self.sizes.append(size)
        return self.text[offset : offset + size]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_original_comes_back_bit_for_bit(tmp_path, text, layout):
    data = LAYOUTS[layout](text)
    assert restored(archive_of(tmp_path, data)) == [data]


@pytest.mark.parametrize("layout", LONG_LAYOUTS)
def test_a_long_member_comes_back_bit_for_bit(tmp_path, long_text, layout):
    data = LONG_LAYOUTS[layout](long_text)
    assert restored(archive_of(tmp_path, data, threads=2)) == [data]


def test_what_fastp_writes_comes_back(tmp_path, text):
    (tmp_path / "in.fq").write_bytes(text)
    command = [tool("fastp"), "-i", "in.fq", "-o", "out.fq.gz", "-w", "1", "--dont_eval_duplication"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    data = (tmp_path / "out.fq.gz").read_bytes()
    assert restored(archive_of(tmp_path, data)) == [data]


@pytest.mark.parametrize(
    "path",
    [
        path
        for name in ("miseq*R1*", "nextseq500*", "ont_minknow*", "mgi*R1*")
        for path in shared_files(f"real/{name}")
    ],
)
def test_instruments_own_files_come_back(tmp_path, path):
    assert restored(archive_of(tmp_path, path.read_bytes())) == [path.read_bytes()]


@pytest.mark.parametrize("write", [member_a_read, bcl2fastq])
def test_a_recipe_is_a_small_part_of_its_archive(tmp_path, mates, write):
    lines = mates[0].splitlines(keepends=True)
    assert len(set(map(len, lines[::4]))) > 1  # so the members differ in length
    found = api.info(archive_of(tmp_path, write(mates[0])))
    assert 0 < found["streams"]["recipes"] < found["size"] / 500


def test_threads_do_not_change_the_archive(tmp_path, mates, monkeypatch):
    monkeypatch.setattr(search, "_WAVE", 3)
    parts = pieces(mates[0], 20_000)
    data = b"".join(member(part[:30], 6) + member(part[30:], 1 + at // 40) for at, part in enumerate(parts))
    (tmp_path / "s.gz").write_bytes(data)
    archives = [
        api.compress(
            tmp_path / "s.gz", tmp_path / f"{threads}", level="fast", exact_gzip=True, threads=threads
        )[0]
        for threads in (1, 5)
    ]
    assert archives[0].read_bytes() == archives[1].read_bytes()


def test_long_members_are_proved_side_by_side(tmp_path, long_text, monkeypatch):
    both = threading.Barrier(2, timeout=60)

    def prove_in_company(*arguments):
        both.wait()
        return long_members.prove_long(*arguments)

    monkeypatch.setattr(search, "prove_long", prove_in_company)
    (tmp_path / "s.gz").write_bytes(member(b"@") + member(long_text) * 2)
    assert [segment.text_size for segment in segments_of(tmp_path / "s.gz")] == [1, *[len(long_text)] * 2]


def test_memory_does_not_grow_with_a_member(tmp_path):
    stream, text = zlib.compressobj(1, wbits=31), b"@r\nACGT\n+\nFFFF\n" * 70_000
    (tmp_path / "s.gz").write_bytes(b"".join(stream.compress(text) for _ in range(150)) + stream.flush())
    tracemalloc.start()
    try:
        (segment,) = segments_of(tmp_path / "s.gz")
        assert tracemalloc.get_traced_memory()[1] < segment.text_size / 4
    finally:
        tracemalloc.stop()


def test_the_commands_keep_and_show_the_digests(tmp_path, text):
    sources = {"a.fq.gz": bcl2fastq(text), "b.fq": text}
    for name, data in sources.items():
        (tmp_path / name).write_bytes(data)
    fqfs("compress", "--exact-gzip", *sources, "-o", "s.fqfs", cwd=tmp_path)
    shown = fqfs("info", "s.fqfs", cwd=tmp_path).stdout.decode()
    members = json.loads(fqfs("info", "--json", "s.fqfs", cwd=tmp_path).stdout)["members"]
    for data, found in zip(sources.values(), members, strict=True):
        assert (found["md5"], found["sha256"]) == (
            hashlib.md5(data).hexdigest(),
            hashlib.sha256(data).hexdigest(),
        )
        assert found["md5"] in shown and found["sha256"] in shown
    assert f"zlib {zlib.ZLIB_RUNTIME_VERSION}" in shown and members[1]["recipe"] is None
    assert restored(tmp_path / "s.fqfs") == list(sources.values())
    assert restored(tmp_path / "s.fqfs", plain=True) == [text, text]


@pytest.mark.parametrize("level", ["fast", "default"])
def test_standard_input_gets_a_recipe(tmp_path, text, level):
    fqfs("compress", "--exact-gzip", "--level", level, "-", "-o", tmp_path / "s.fqfs", input=bcl2fastq(text))
    assert restored(tmp_path / "s.fqfs") == [bcl2fastq(text)]


@pytest.mark.parametrize(
    "write",
    [
        unknown_writer,
        lambda text: bcl2fastq(text) + unknown_writer(text),
        lambda text: lzma.compress(text, preset=0),
    ],
)
def test_a_file_with_no_recipe_is_refused_and_leaves_nothing(tmp_path, text, write):
    (tmp_path / "s.fq.gz").write_bytes(write(text))
    line = error_line("compress", "--exact-gzip", "s.fq.gz", cwd=tmp_path)
    assert "s.fq.gz: no recipe fits" in line and "--exact-gzip" in line
    assert [path.name for path in tmp_path.iterdir()] == ["s.fq.gz"]


def test_a_hopeless_file_is_refused_before_it_is_compressed(tmp_path, long_text):
    with pytest.raises(api.RecipeError):
        archive_of(tmp_path, unknown_writer(long_text), progress=lambda *_: pytest.fail("it was read"))
    with pytest.raises(NoRecipeError):
        segments_of(tmp_path / "s.fq.gz")


@pytest.mark.parametrize("cut", [5, 20_000, -3])
def test_a_torn_gzip_is_reported_as_torn(tmp_path, text, cut):
    with pytest.raises(api.InputError):
        archive_of(tmp_path, member(text)[:cut])


def attached(folder, data, change=None):
    source = folder / "s.fq.gz"
    source.write_bytes(data)
    with Inputs([source], 1, folder) as inputs:
        writer = write_blocks(
            io.BytesIO(), Header(inputs.names, Level.FAST), inputs.read, Settings(Level.FAST)
        )
    source.write_bytes(change or data)
    size = writer.size
    return attach_recipe(writer, inputs.members[0], source, 2), writer.size - size


def test_without_a_recipe_a_member_still_gets_its_digests(tmp_path, text):
    data = bcl2fastq(text) + unknown_writer(text)
    found, written = attached(tmp_path, data)
    assert (found.recipe, found.md5, written) == (None, hashlib.md5(data).hexdigest(), 0)


def test_a_source_that_changed_gets_no_recipe(tmp_path, text):
    with pytest.raises(api.InputError, match="changed"):
        attached(tmp_path, member(text), member(text, header=PLAIN_HEADER[:-1] + b"\xff"))


def test_repacking_carries_recipes_over(tmp_path, text):
    originals = [bcl2fastq(text), member_a_read(text)]
    archives = [archive_of(tmp_path, data, name) for data, name in zip(originals, "ab", strict=True)]
    (joined,) = api.repack(archives, tmp_path / "joined.fqfs", level="default")
    api.verify(joined)
    assert restored(joined) == originals


def test_another_library_is_an_error_that_points_to_plain(tmp_path, text, monkeypatch):
    archive = archive_of(tmp_path, member(text))
    proved = zlib.ZLIB_RUNTIME_VERSION
    monkeypatch.setattr(zlib, "compressobj", zlib_ng.compressobj)
    monkeypatch.setattr(zlib, "ZLIB_RUNTIME_VERSION", "1.3.1.zlib-ng")
    for action in (restored, api.verify):
        with pytest.raises(api.RecipeError, match=f"zlib {proved}.*1.3.1.zlib-ng.*--plain"):
            action(archive)
    assert not list((tmp_path / "out").iterdir())
    assert restored(archive, plain=True) == [text]


def test_a_missing_program_is_named(tmp_path, text):
    archive = archive_of(tmp_path, by_tool(text, "gzip", "-1"))
    line = error_line("decompress", archive, "-o", tmp_path / "out", env={"PATH": str(tmp_path)})
    assert "no gzip program" in line and "--plain" in line


def test_a_damaged_recipe_costs_no_text(tmp_path, text):
    archive = archive_of(tmp_path, bcl2fastq(text))
    data = bytearray(archive.read_bytes())
    data[api.info(archive)["members"][0]["recipe"]["offset"] - 1] ^= 1
    archive.write_bytes(data)
    for action in (restored, api.verify):
        with pytest.raises(api.DamagedError):
            action(archive)
    assert restored(archive, plain=True) == [text]


def test_verify_holds_a_recipe_to_the_digests(tmp_path, text, monkeypatch):
    attach = attaching.attach_from
    monkeypatch.setattr(attaching, "attach_from", lambda *given: replace(attach(*given), md5="0" * 32))
    with pytest.raises(api.DamagedError, match="digest"):
        api.verify(archive_of(tmp_path, member(text)))


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"repeats": 1 << 40}, api.DamagedError),
        ({"repeats": 9999}, api.DamagedError),
        ({"length": 1 << 40}, api.DamagedError),
        ({"length": 60_000, "form": Form.LINES}, api.DamagedError),
        ({"header": b"x"}, api.DamagedError),
        ({"form": Form.RESUMED}, api.DamagedError),
        ({"method": None}, api.DamagedError),
        ({"method": Method(Writer.GNU_GZIP, 77)}, api.UnsupportedError),
        ({"method": Method(99, 1)}, api.UnsupportedError),
    ],
)
def test_an_impossible_run_is_refused(tmp_path, text, monkeypatch, change, error):
    def changed(segments):
        return pages_of(old._replace(runs=[old.runs[0]._replace(**change)]) for old in segments)

    monkeypatch.setattr(attaching, "pages_of", changed)
    with pytest.raises(error):
        restored(archive_of(tmp_path, bcl2fastq(text)))


def test_no_changed_byte_of_a_page_gives_wrong_data(tmp_path, text, monkeypatch):
    data = member_a_read(b"".join(text.splitlines(keepends=True)[:12])) + BGZF_END
    refused = 0
    for at, flip in itertools.product(range(80), (1, 0x80)):

        def changed(segments, at=at, flip=flip):
            for page in pages_of(segments):
                raw = bytearray(unsqueeze(page.payload, 1000))
                raw[at % len(raw)] ^= flip
                yield page._replace(payload=squeeze(bytes(raw)))

        monkeypatch.setattr(attaching, "pages_of", changed)
        try:
            assert restored(archive_of(tmp_path, data)) == [data]
        except (api.ArchiveError, api.RecipeError):
            refused += 1
    assert refused > 100


@pytest.mark.parametrize("write", [member, bcl2fastq, written_by("gzip", "-1")])
def test_many_threads_read_at_any_offset(tmp_path, mates, write, monkeypatch):
    monkeypatch.setattr("fqfs.gzip.storage._PAGE_SEGMENTS", 3)
    data, chance = write(mates[0]), random.Random(0)
    spans = [(chance.randrange(len(data)), chance.randrange(400_000)) for _ in range(60)] + [(len(data), 9)]
    with ArchiveReader(archive_of(tmp_path, data)) as reader, ThreadPoolExecutor(4) as pool:
        original = OriginalBytes(reader, 0, Counted(mates[0]))
        assert original.size == len(data)
        assert list(pool.map(lambda span: original.read(*span), spans)) == [
            data[at : at + size] for at, size in spans
        ]


@pytest.mark.parametrize("write", [bcl2fastq, LONG_LAYOUTS["pigz"]])
def test_a_seek_makes_only_one_segment(tmp_path, long_text, write):
    data, counted = write(long_text), Counted(long_text)
    with ArchiveReader(archive_of(tmp_path, data)) as reader:
        assert OriginalBytes(reader, 0, counted).read(len(data) - 99, 50) == data[-99:-49]
    assert sum(counted.sizes) < 1 << 20


def test_two_untidy_readers_each_pass_over_one_member_once(tmp_path, long_text):
    data, counted, step = member(long_text), Counted(long_text), 1 << 17
    requests = [at ^ step for at in range(0, len(data) + step, step)]  # neighbours change places
    lag = len(requests) * 2 // 3
    both = [*requests[:lag], *itertools.chain(*zip(requests[lag:], requests, strict=False))]
    with ArchiveReader(archive_of(tmp_path, data)) as reader:
        original = OriginalBytes(reader, 0, counted)
        assert all(original.read(at, step) == data[at : at + step] for at in [0, *both])
    assert sum(counted.sizes) < 1.5 * len(long_text)


def test_a_failed_read_of_text_can_be_tried_again(tmp_path, text):
    data, counted = member(text), Counted(text[::-1])
    with ArchiveReader(archive_of(tmp_path, data)) as reader:
        original = OriginalBytes(reader, 0, counted)
        with pytest.raises(api.RecipeError):
            original.read(0, 100)
        counted.text = text
        assert original.read(0, 100) == data[:100]
