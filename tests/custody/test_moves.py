"""Folders that swap, chain and reuse their names, and files that leave the daemon's sight."""

import os
import shutil
import subprocess
import time

import pytest

import fqfs
from support.mounting import eventually
from support.parts import fqfs as run
from support.parts import missing
from support.users import EVERYONE, need_root, readers
from support.watching import DELETE, LINK, Stepper, reads

A, B = (reads(9).replace(b"@SIM", tag) for tag in (b"@A", b"@B"))


def rename(site, *pairs):
    for old, new in (pair.split() for pair in pairs):
        (site.sources / old).rename(site.sources / new)


@pytest.mark.parametrize("settings", [{}, DELETE], ids=["keep", "delete"])
@pytest.mark.parametrize(
    ("moves", "first", "second"),
    [(["a t", "b a", "t b"], "b", "a"), (["b c", "a b"], "b", "c"), (["a 0", "b a"], "0", "a")],
)
def test_swapped_and_chained_names_take_their_archives_along(site, settings, moves, first, second):
    site.put("a/s.fq", A)
    site.put("b/s.fq", B)
    Stepper(site, **settings).settle()
    rename(site, *moves)
    Stepper(site, **settings).settle()
    assert site.holds({f"{first}/s.fqfs": {"s.fq": A}, f"{second}/s.fqfs": {"s.fq": B}})
    assert site.status()["problems"] == site.aside() == []
    for folder, text in ((first, A), (second, B)):
        restored = fqfs.restore(site.sources / folder / "s.fq", site.root / folder, archive_dir=site.archives)
        assert [path.read_bytes() for path in restored] == [text]


def test_forget_on_a_reused_name_is_not_refused_for_the_run_that_had_it(site):
    site.put("run/s.fq", A)
    daemon = Stepper(site, **DELETE).settle()
    rename(site, "run old")
    path = site.put("run/s.fq", B)
    daemon.settle()
    (site.archives / "run/s.fqfs").unlink()
    assert fqfs.forget(site.sources / "run", archive_dir=site.archives) == [path]
    assert (site.status()["problems"], site.count("retired")) == ([], 1)


def test_links_work_again_when_a_forgotten_archive_comes_back(site, mount):
    path, daemon = site.put("s.fq", A), Stepper(site, **LINK).settle()
    away = (site.archives / "s.fqfs").rename(site.root / "away")
    fqfs.forget(path, archive_dir=site.archives)
    away.rename(site.archives / "s.fqfs")
    daemon.settle()
    assert (path.read_bytes(), site.count("retired")) == (A, 1)


def test_a_link_that_was_renamed_restored_and_retired_again_leaves_its_copies_whole(site, mount):
    path, daemon = site.put("s.fq", A), Stepper(site, **LINK).settle()
    target, renamed = path.readlink(), path.rename(path.with_name("t.fq"))
    daemon.settle()
    fqfs.restore(renamed, archive_dir=site.archives)
    daemon.settle()
    assert (target.read_bytes(), renamed.readlink().read_bytes(), site.count("retired")) == (A, A, 1)


@pytest.mark.parametrize("how", ["no longer watched", "moved out"])
def test_access_is_followed_outside_the_watched_tree(site, mount, how):
    need_root()
    path, folder = site.put("run/s.fq", A), site.sources / "run"
    Stepper(site, **LINK).settle()
    ways = [path.readlink(), site.mountpoint / "run/s.fq", site.archives / "run/s.fqfs"]
    assert all(readers(way) == EVERYONE for way in ways)
    if how == "moved out":
        fqfs.check(folder := folder.rename(site.root / "delivered"), archive_dir=site.archives)
    folder.chmod(0o700)
    (site.root / "other").mkdir()
    run("watch", site.root / "other", "--archive-dir", site.archives, "--once")
    eventually(lambda: not any(map(readers, ways)))


def test_a_dry_run_knows_that_a_renamed_run_is_due(site):
    site.put("a/s.fq", A)
    Stepper(site).settle()
    os.utime(site.archives / "a/s.fqfs", (time.time() - 8 * 86_400,) * 2)
    Stepper(site).settle()
    rename(site, "a b")
    site.configure(originals="delete")
    assert b"b/s.fq: now" in run("watch", "--config", site.config, "--dry-run").stdout


def test_a_hold_counts_above_where_a_watched_link_leads(site):
    site.sources = site.root / "real/deep"
    path = site.put("s.fq", A)
    (site.root / "real/.fqfs-hold").touch()
    (site.root / "alias").symlink_to(site.sources)
    Stepper(site, {"path": "alias"}, **DELETE).settle()
    assert path.exists() and site.shown() == ["s.fqfs"]


def test_nothing_goes_in_favour_of_another_archive_folder_until_that_is_accepted(site):
    site.put("old/s.fq", A)
    Stepper(site, **DELETE).settle()
    path, site.archives = site.put("new/s.fq", B), site.root / "mistyped"
    Stepper(site, archive_dir="mistyped", **DELETE).settle()
    assert (
        path.exists() and b"another archive folder" in run("status", "--config", site.config, status=1).stdout
    )
    run("watch", "--config", site.config, "--accept")
    Stepper(site, archive_dir="mistyped", **DELETE).settle()
    assert not path.exists()


def test_nothing_goes_while_a_disk_within_the_archive_folder_is_missing(site):
    (inner := site.archives / "run").mkdir(parents=True)
    (site.root / "disk").mkdir()
    site.put("run/a.fq", A)
    if subprocess.run(["mount", "--bind", site.root / "disk", inner], check=False).returncode:
        missing("the right to mount")
    try:
        daemon = Stepper(site, **DELETE).settle()
    finally:
        subprocess.run(["umount", "-l", inner], check=True)
    path = site.put("run/b.fq", B)
    assert "went away" in daemon.settle().problems()[0] and path.exists() and not any(inner.iterdir())


def test_a_file_with_another_hard_link_saves_nothing(site):
    os.link(site.put("s.fq", A), site.root / "twin")
    Stepper(site, **DELETE).settle()
    shutil.rmtree(site.archives / ".fqfs-state")
    assert site.status()["runs"][0]["saved_bytes"] == -(site.archives / "s.fqfs").stat().st_size
