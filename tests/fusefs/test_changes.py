"""The mount of a tree that changes."""

import gzip
import os
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import fqfs
from support.mounting import eventually, mounted
from support.shelving import MTIME_NS, grow, records, shelve, stages


@pytest.fixture(scope="module")
def mount(tmp_path_factory):
    work = tmp_path_factory.mktemp("changes")
    (work / "shelf").mkdir()
    with mounted(work / "shelf", work / "mount", "--live") as mount:
        yield mount
        assert mount.log() == []


@pytest.fixture
def point(mount, tmp_path):
    """Each test has a folder of its own in the one mount."""
    return mount.path / tmp_path.name


@pytest.fixture
def shelf(mount, tmp_path):
    folder = mount.path.with_name("shelf") / tmp_path.name
    folder.mkdir()
    return folder


def test_new_replaced_and_removed_archives_show_without_a_remount(shelf, point):
    assert not (point / "x.fq").exists()
    shelve(shelf / "x.fqfs", {"x.fq": records(100, "a")})
    assert (point / "x.fq").read_bytes() == records(100, "a")
    for new in (records(100, "b"), records(5000), records(3)):  # the first has the same size and time
        old = (point / "x.fq").read_bytes()
        shelve(shelf / "x.fqfs", {"x.fq": new})
        assert (point / "x.fq").read_bytes() in (old, new)
        eventually(lambda new=new: (point / "x.fq").read_bytes() == new)
    (shelf / "x.fqfs").unlink()
    assert list(point.iterdir()) == []
    eventually(lambda: not (point / "x.fq").exists())


@pytest.mark.parametrize("count", [10, 90_000])
@pytest.mark.parametrize("name", ["x.fq", "notes.txt"])
def test_an_open_file_keeps_its_version_while_its_name_shows_the_next(shelf, point, name, count):
    def put(text):
        shelve(shelf / "x.fqfs", {"x.fq": text})
        (shelf / "new").write_bytes(text)
        (shelf / "new").rename(shelf / "notes.txt")

    old, new = records(50_000, "old"), records(count, "new")
    put(old)
    with (point / name).open("rb", 0) as file:
        start = file.read(100)
        put(new)
        eventually(lambda: (point / name).stat().st_size == len(new))
        assert (point / name).read_bytes() == new
        assert os.fstat(file.fileno()).st_size == len(old)
        assert start + file.read() == old
        assert (point / name).read_bytes() == new
        assert sorted(path.name for path in point.iterdir()) == ["notes.txt", "x.fq"]


def test_an_open_file_outlives_its_archive(shelf, point, mates):
    shelve(shelf / "x.fqfs", {"x.fq": mates[0]})
    with (point / "x.fq").open("rb") as file:
        (shelf / "x.fqfs").unlink()
        eventually(lambda: not (point / "x.fq").exists())
        assert file.read() == mates[0]


def test_a_repack_changes_no_size_time_or_byte(shelf, point, mates):
    path = point / "x.fq.gz"
    shelve(shelf / "x.fqfs", {"x.fq": mates[0]})
    with path.open("rb", 0) as file:
        before, start = path.stat(), file.read(100_000)
        fqfs.repack(shelf / "x.fqfs", level="default")
        eventually(lambda: path.stat().st_ino != before.st_ino)
        whole = start + file.read()
    assert gzip.decompress(whole) == mates[0]
    assert (path.stat().st_size, path.stat().st_mtime_ns) == (before.st_size, before.st_mtime_ns)
    assert path.read_bytes() == whole


def test_a_file_stays_readable_while_it_is_handed_from_archive_to_archive(shelf, point, tmp_path):
    text, done = records(2000), threading.Event()
    archives = {
        "x_R1.fq.live.fqfs": shelve(tmp_path / "live.fqfs", {"x_R1.fq": text}).read_bytes(),
        "x.fqfs": shelve(tmp_path / "joined.fqfs", {"x_R1.fq": text, "x_R2.fq": text}).read_bytes(),
    }

    def publish(name):
        (shelf / ".fqfs-next").write_bytes(archives[name])
        (shelf / ".fqfs-next").rename(shelf / name)

    def watch():
        seen = set()
        while not seen or not done.wait(0.002):
            status = (point / "x_R1.fq").stat()
            seen.add((status.st_size, status.st_mtime_ns, (point / "x_R1.fq").read_bytes()))
        return seen

    current, following = archives
    publish(current)
    with ThreadPoolExecutor() as pool:
        watchers = [pool.submit(watch) for _ in range(3)]
        for _ in range(60):
            publish(following)
            (shelf / current).unlink()
            current, following = following, current
            done.wait(0.04)
        done.set()
        assert [watcher.result() for watcher in watchers] == [{(len(text), MTIME_NS, text)}] * 3


@pytest.mark.parametrize(("name", "unwrap"), [("x.fq", bytes), ("x.fq.gz", gzip.decompress)])
def test_tail_follows_a_live_file_by_whole_records_to_its_seal(shelf, point, tmp_path, mates, name, unwrap):
    text, live, followed = mates[0], shelf / "x.fq.live.fqfs", tmp_path / "followed"
    finished = shelve(tmp_path / "x.fqfs", {"x.fq": text})
    whole, (first, *steps) = finished.read_bytes(), stages(finished)
    grow(live, whole, first[0] + 50)  # with a torn tail
    assert unwrap((point / name).read_bytes()) == text[: first[1]]
    assert text[: first[1]].count(b"\n") % 4 == 0

    def has_followed(size):
        now = (point / name).read_bytes()
        return unwrap(now) == text[:size] and followed.read_bytes() == now

    command = ["tail", "-c", "+1", "-f", "-s", "0.1", point / name]
    with followed.open("wb") as output, subprocess.Popen(command, stdout=output) as tail:
        try:
            eventually(lambda: has_followed(first[1]))
            grow(live, whole, steps[0][0])
            eventually(lambda: has_followed(steps[0][1]))
            grow(live, whole)
            eventually(lambda: followed.read_bytes().endswith(text[-50:] if unwrap is bytes else bytes(9)))
            assert unwrap(followed.read_bytes()) == text
            shelve(shelf / "y.fqfs", {"y.fq": text})
            sealed = (point / name.replace("x", "y")).read_bytes()
            eventually(lambda: (point / name).read_bytes() == sealed)
        finally:
            tail.terminate()
    assert (point / name).stat().st_mtime_ns == MTIME_NS
