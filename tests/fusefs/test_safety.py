import contextlib
import errno
import os
import random
import subprocess
from dataclasses import replace

import pytest

from fqfs.archive.format.frames import HEAD_SIZE, Kind, frame_head
from fqfs.archive.format.index import Position
from fqfs.archive.format.metadata import Header, Member, Recipe
from fqfs.archive.read.reader import ArchiveReader
from fqfs.archive.write.writer import ArchiveWriter
from fqfs.options import Level
from support.mounting import mounted
from support.parts import missing
from support.shelving import records, shelve, stages

PAGE = 4096
NOBODY = 65534


def test_a_damaged_block_is_eio_for_its_own_bytes_and_one_line(shelf, point, mates):
    text, archive = mates[0], shelve(shelf / "x.fqfs", {"x.fq": mates[0]})
    shelve(shelf / "y.fqfs", {"y.fq": records(5)})
    (_, start), (stored_end, end) = stages(archive)[:2]
    data = bytearray(archive.read_bytes())
    data[stored_end - 100] ^= 1
    archive.write_bytes(data)
    with mounted(shelf, point) as mount, (point / "x.fq").open("rb", 0) as file:
        failed = []
        for offset in range(0, len(text), PAGE):
            try:
                assert os.pread(file.fileno(), PAGE, offset) == text[offset : offset + PAGE]
            except OSError as error:
                failed.append((offset, error.errno))
        assert failed == [(offset, errno.EIO) for offset in range(start // PAGE * PAGE, end, PAGE)]
        for name in ("x.fq", "x.fq.gz"):
            with pytest.raises(OSError, match=f"Errno {errno.EIO}"):
                (point / name).read_bytes()
        assert (point / "y.fq").read_bytes() == records(5)
        (line,) = mount.log()
        assert line.startswith(f"fqfs: {archive}: block 1 is damaged")


def write_claim(path, name, size=0, **fields):
    """Write an archive whose checksums are sound, but whose seal says what we like."""
    header = Header(("x",), Level.FAST)
    object.__setattr__(header, "names", (name,))
    with path.open("wb") as file:
        writer = ArchiveWriter.create(file, header)
        if size:
            writer._rows.extend([writer.size, 0, 0])
            writer.ends = [Position(1, size)]
        writer.seal([replace(Member(name), **fields)])


def write_mutants(shelf, sound, count):
    """Change bytes within a model or block, and mend the frame's checksum so that the decoders see them."""
    chosen = random.Random(2)
    with ArchiveReader(sound) as reader:
        frames = [
            frame for frame in reader.frames.scan() if frame.kind in (Kind.MODEL, Kind.BLOCK, Kind.SEAL)
        ]
    for number in range(count):
        frame, data = chosen.choice(frames), bytearray(sound.read_bytes())
        payload = bytearray(frame.payload)
        payload[chosen.randrange(len(payload))] ^= 1 << chosen.randrange(8)
        data[frame.offset : frame.offset + HEAD_SIZE + len(payload)] = (
            frame_head(frame.kind, payload) + payload
        )
        (shelf / str(number)).mkdir()
        (shelf / str(number) / "x.fqfs").write_bytes(data)


def test_no_bad_archive_stops_the_mount_escapes_its_folder_or_gives_wrong_text(shelf, point, mates):
    text = b"".join(mates[0].splitlines(keepends=True)[:800])
    write_mutants(shelf, shelve(shelf / "sound.fqfs", {"x.fq": text}), 150)
    (bad := shelf / "bad").mkdir()
    for number, name in enumerate(["../up.fq", "/abs.fq", "a/b.fq", "..", "", "nul\0.fq"]):
        write_claim(bad / f"name{number}.fqfs", name)
    write_claim(bad / "huge.fqfs", "huge.fq", 1 << 59, mtime_ns=-(1 << 62))
    write_claim(bad / "recipe.fqfs", "recipe.fq.gz", source_size=99, recipe=Recipe(1 << 50, ()))
    (bad / "empty.fqfs").touch()
    (bad / "noise.fqfs").write_bytes(random.Random(3).randbytes(5000))
    os.mkfifo(bad / "pipe.fqfs")
    with mounted(shelf, point, "--show", "original", "--live") as mount:
        assert sorted(path.name for path in (point / "bad").iterdir()) == [
            "huge.fq",
            "pipe.fqfs",
            "recipe.fq.gz",
        ]
        for name in ("huge.fq", "huge.fq.gz", "recipe.fq.gz"):
            with (
                (point / "bad" / name).open("rb") as file,
                pytest.raises(OSError, match=f"Errno {errno.EIO}"),
            ):
                file.read(10)
        for path in point.glob("*/x.fq"):
            with contextlib.suppress(OSError):
                assert path.read_bytes() == text
        assert (point / "x.fq").read_bytes() == text
        assert all(line.startswith(f"fqfs: {shelf}/") for line in mount.log())
        assert not list(point.parent.glob("*.fq"))


@pytest.mark.parametrize("options", ["allow_other", "defaults"])
def test_a_second_user_reads_only_what_the_archive_allows(shelf, point, tmp_path, options):
    if os.geteuid():
        missing("root, to act as a second user,")
    access = {
        "public": (0, 0, 0o644),
        "own": (NOBODY, 0, 0o600),
        "group": (0, NOBODY, 0o640),
        "private": (0, 0, 0o640),
        "closed/public": (0, 0, 0o644),
    }
    for name, (owner, group, mode) in access.items():
        archive = shelve(shelf / f"{name}.fqfs", {f"{name.rpartition('/')[2]}.fq": records(1)})
        os.chown(archive, owner, group)
        archive.chmod(mode)
    (tmp_path / "secret").write_bytes(records(1))
    (tmp_path / "secret").chmod(0o600)
    (shelf / "link.fq").symlink_to(tmp_path / "secret")
    (shelf / "closed").chmod(0o700)
    shelf.chmod(0o755)
    tmp_path.chmod(0o755)

    def can_read(name):
        path = f"mount/{name}.fq"
        assert (tmp_path / path).read_bytes() == records(1)  # the kernel's cache must not let it through
        user = {"user": NOBODY, "group": NOBODY, "extra_groups": []}
        done = subprocess.run(["cat", path], cwd=tmp_path, capture_output=True, check=False, **user)
        return done.stdout == records(1)

    with mounted(shelf, point, "-o", options):
        readable = [name for name in [*access, "link"] if can_read(name)]
    assert readable == (["public", "own", "group"] if options == "allow_other" else [])
