"""Names and clashes, without FUSE."""

import bz2
import gzip
import os
import stat

import pytest

from fqfs.archive.read.reader import ArchiveReader
from fqfs.fusefs.names.local import LocalTree
from fqfs.fusefs.names.namespace import Namespace
from fqfs.fusefs.names.nodes import Presentation
from fqfs.fusefs.settings import MountSettings, Show
from support.shelving import MTIME_NS, grow, records, shelve, stages

TEXT = records(10)


def tree_of(shelf, **settings):
    return Namespace(LocalTree(shelf, shelf / "mount", MountSettings(**settings)))


def unsealed(archive):
    os.truncate(archive, stages(archive)[-1][0])
    return archive


@pytest.mark.parametrize(
    ("show", "listed"),
    [
        ("plain", "a.fastq b.fq c.fq d.fq"),
        ("gz", "a.fastq.gz b.fq.gz c.fq.gz d.fq.gz"),
        ("both", "a.fastq a.fastq.gz b.fq b.fq.gz c.fq c.fq.gz d.fq d.fq.gz"),
        ("original", "a.fastq.gz b.fq c.fq.gz d.fq.bgz"),
    ],
)
def test_a_view_lists_its_names_and_both_names_always_open(shelf, show, listed):
    packed = gzip.compress(TEXT)
    files = {"a.fastq.gz": packed, "b.fq": TEXT, "c.fq.bz2": bz2.compress(TEXT), "d.fq.bgz": packed}
    shelve(shelf / "all.fqfs", files)
    tree = tree_of(shelf, show=Show(show))
    assert tree.listing("").listed == listed.split()
    for name in ("/a.fastq", "/b.fq", "/c.fq"):
        assert (tree.find(name).form, tree.find(f"{name}.gz").form) == (Presentation.TEXT, Presentation.BGZF)


def test_own_files_and_the_mount_point_are_never_shown(shelf):
    shelve(shelf / ".fqfs-aside" / "a.fqfs", {"a.fq": TEXT})
    shelve(shelf / ".fqfs-b.fqfs", {"b.fq": TEXT})
    shelve(shelf / ".1234.fqfs-partial", {"c.fq": TEXT})
    shelve(shelf / "d.fqfs", {".fqfs-replaced-1": TEXT, "d.fq": TEXT})
    (shelf / "mount").mkdir()
    tree = tree_of(shelf)
    assert tree.listing("").listed == ["d.fq"]
    for name in (".fqfs-aside", "b.fq", "c.fq", ".1234.fqfs-partial", "mount", "d.fqfs"):
        with pytest.raises(FileNotFoundError):
            tree.find(f"/{name}")


def test_a_name_with_no_room_for_gz_is_shown_plain_only(shelf):
    shelve(shelf / "a.fqfs", {"n" * 255: TEXT})
    assert tree_of(shelf, show=Show.BOTH).listing("").listed == ["n" * 255]


def test_the_newer_member_wins_then_the_first_archive_and_it_is_logged_once(shelf, caplog):
    for name, mtime_ns in (("a", MTIME_NS - 1), ("c", MTIME_NS), ("b", MTIME_NS)):
        shelve(shelf / f"{name}.fqfs", {"x.fq": TEXT}, mtime_ns)
    assert [tree_of(shelf).find("/x.fq").file for _ in range(2)] == ["b.fqfs"] * 2
    assert sorted(caplog.messages) == [
        f"{shelf}/x.fq: both b.fqfs and {loser}.fqfs have it. Showing b.fqfs." for loser in ("a", "c")
    ]


@pytest.mark.parametrize("show", Show)
@pytest.mark.parametrize("gzip_is_newer_by", [-1, 1])
def test_a_members_own_name_wins_over_anothers_alias(shelf, show, gzip_is_newer_by):
    shelve(shelf / "plain.fqfs", {"x.fq": TEXT})
    shelve(shelf / "gzip.fqfs", {"x.fq.gz": gzip.compress(records(3))}, MTIME_NS + gzip_is_newer_by)
    tree = tree_of(shelf, show=show)
    assert (tree.find("/x.fq").file, tree.find("/x.fq.gz").file) == ("plain.fqfs", "gzip.fqfs")


def test_a_real_file_wins_over_a_member_and_a_member_over_a_symlink(shelf, caplog):
    shelve(shelf / "a.fqfs", {"x.fq": TEXT, "y.fq": TEXT})
    (shelf / "x.fq").write_text("real")
    (shelf / "y.fq").symlink_to(shelf / "mount" / "y.fq")
    tree = tree_of(shelf)
    assert (tree.find("/x.fq").file, tree.find("/y.fq").file) == ("x.fq", "a.fqfs")
    assert len(caplog.messages) == 2


def test_a_growing_live_archive_wins_over_an_older_finished_one_only_with_live(shelf, caplog):
    shelve(shelf / "x.fqfs", {"x.fq": TEXT})
    live = unsealed(shelve(shelf / "x.fq.live.fqfs", {"x.fq": TEXT * 2}))
    (shelf / "y.fq.live.fqfs").touch()
    assert tree_of(shelf).find("/x.fq").file == "x.fqfs"
    assert tree_of(shelf, live=True).find("/x.fq").file == live.name
    os.utime(live, ns=(MTIME_NS - 1, MTIME_NS - 1))
    assert tree_of(shelf, live=True).find("/x.fq").file == "x.fqfs"
    assert not caplog.messages


def test_an_archive_cut_short_is_left_out_with_one_line(shelf, caplog):
    unsealed(shelve(shelf / "cut.fqfs", {"x.fq": TEXT}))
    assert tree_of(shelf).listing("").listed == tree_of(shelf).listing("").listed == []
    (line,) = caplog.messages
    assert line.startswith(f"{shelf}/cut.fqfs: the archive has no seal")


def test_changes_within_an_archive_show_at_the_next_look(shelf):
    archive = shelve(shelf / "x.fqfs", {"x.fq": TEXT})
    whole, tree = archive.read_bytes(), tree_of(shelf)
    unsealed(archive)
    assert tree.listing("").listed == []
    grow(archive, whole)
    assert tree.find("/x.fq").size == len(TEXT)
    archive.chmod(0o750)
    assert tree.find("/x.fq").mode == stat.S_IFREG | 0o440


def test_a_long_live_archive_is_not_read_again_as_it_grows(shelf, mates, monkeypatch):
    archive = shelve(shelf / "x.fq.live.fqfs", {"x.fq": mates[0]})
    whole, steps, opened, original = archive.read_bytes(), stages(archive), [], ArchiveReader.__init__
    archive.write_bytes(b"")
    monkeypatch.setattr("fqfs.fusefs.names.local._LONG_ARCHIVE", 1)
    monkeypatch.setattr(ArchiveReader, "__init__", lambda *a, **k: opened.append(original(*a, **k)))
    tree = tree_of(shelf, live=True)
    for length, size in steps:
        grow(archive, whole, length)
        assert tree.find("/x.fq").size == size
    assert len(opened) == 1 < len(steps)


def test_a_folder_swapped_for_a_symlink_is_not_followed(shelf, tmp_path):
    shelve(tmp_path / "outside" / "x.fqfs", {"x.fq": TEXT})
    (shelf / "run").symlink_to(tmp_path / "outside")
    (shelf / "x.fqfs").symlink_to(tmp_path / "outside" / "x.fqfs")
    tree = tree_of(shelf)
    assert tree.listing("").listed == ["run", "x.fqfs"]
    with pytest.raises(NotADirectoryError):
        tree.find("/run/x.fq")


def test_listings_beyond_the_memory_share_are_forgotten(shelf):
    for folder in range(20):
        shelve(shelf / f"{folder}" / "x.fqfs", {"x.fq": TEXT})
    tree = tree_of(shelf, memory=(128 << 20) + 100_000)
    first, last = tree.listing("/0"), [tree.listing(f"/{folder}") for folder in range(1, 20)][-1]
    assert tree.listing("/19") is last
    assert tree.listing("/0") is not first
