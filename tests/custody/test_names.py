"""A name keeps its content, and the only copy is never displaced quietly."""

import os
import shutil

import pytest

import fqfs
from fqfs.demo import simulate
from support.mounting import eventually, mounted
from support.watching import DELETE, LINK, Stepper, append, gz, reads, texts_in


def demultiplexed(site, folder, tag, mates=("R1", "R2"), count=20):
    files = {
        f"s_S1_L001_{mate}_001.fastq.gz": gz(reads(count, seed).replace(b"@SIM", b"@" + tag))
        for seed, mate in enumerate(mates)
    }
    for name, data in files.items():
        site.put(f"{folder}/{name}", data)
    return files


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.gz")}


@pytest.mark.parametrize("is_seen_between", [False, True])
def test_links_keep_their_bytes_when_the_folder_is_renamed_and_written_again(site, mount, is_seen_between):
    first, daemon = demultiplexed(site, "run/fastq", b"first"), Stepper(site, **LINK).settle()
    (site.sources / "run/fastq").rename(site.sources / "run/fastq.v1")
    if is_seen_between:
        daemon.settle()
    second = demultiplexed(site, "run/fastq", b"second")
    daemon.settle()
    assert all(path.is_symlink() for path in site.sources.glob("run/*/*"))
    assert (contents(site.sources / "run/fastq.v1"), contents(site.sources / "run/fastq")) == (first, second)
    assert site.shown() == ["run/fastq.v1/s_S1_L001_001.fqfs", "run/fastq/s_S1_L001_001.fqfs"]
    assert (site.status()["problems"], site.count("retired")) == ([], 4)


def test_a_link_survives_a_repack_a_late_mate_and_a_move_of_its_archive(site, mount):
    data, daemon = gz(reads(20)), Stepper(site, **LINK)
    link = site.put("run/s_R1.fq.gz", data)
    daemon.settle()
    with link.open("rb", 0) as open_throughout:
        fqfs.repack(site.archives / "run/s_R1.fqfs", level="fast")
        assert link.read_bytes() == data
        site.put("run/s_R2.fq.gz", gz(reads(20, mate=2)))
        daemon.settle()
        assert (site.shown(), link.read_bytes()) == (["run/s.fqfs"], data)
        (site.archives / "run").rename(site.archives / "old")
        assert (link.read_bytes(), open_throughout.read()) == (data, data)
    assert daemon.settle().problems() == site.status()["problems"] == []
    with pytest.raises(PermissionError):
        list((site.mountpoint / ".retired").iterdir())
    assert ".retired" not in os.listdir(site.mountpoint)  # noqa: PTH208


@pytest.mark.parametrize(
    "new", [b"", reads(7, seed=4), reads(20) + reads(3)], ids=["empty", "other", "longer"]
)
def test_new_content_under_a_retired_name_leaves_the_old_reachable_and_reported(site, mount, new):
    path, daemon = site.put("run/s_R1.fq", reads(20)), Stepper(site, **LINK)
    site.put("run/s_R2.fq", reads(20, mate=2))
    daemon.settle()
    target = path.readlink()
    site.put("run/s_R1.fq", new)
    daemon.settle()
    assert (target.read_bytes(), path.read_bytes()) == (reads(20), new)
    eventually(lambda: (site.mountpoint / "run/s_R1.fq").read_bytes() == new)
    assert (site.mountpoint / "run/s_R2.fq").read_bytes() == reads(20, mate=2)
    (problem,) = site.status()["problems"]
    assert (problem["path"], problem["kind"]) == (str(path), "superseded") and "only copy" in problem[
        "message"
    ]
    restored = fqfs.restore(path, site.root / "out", archive_dir=site.archives)
    assert [(file.parent.name[:10], file.read_bytes()) for file in restored] == [
        ("out", new),
        ("superseded", reads(20)),
    ]


@pytest.mark.parametrize("settings", [DELETE, {}], ids=["retired", "kept"])
@pytest.mark.parametrize(("tag", "count"), [(b"second", 20), (b"first", 30)], ids=["names", "count"])
def test_files_of_different_demultiplexings_are_never_joined(site, settings, tag, count):
    demultiplexed(site, "run", b"first", ("R1", "R2", "I1"))
    daemon = Stepper(site, **settings).settle()
    second = demultiplexed(site, "run", tag, count=count)
    for _ in ("at first", "after a touch"):
        daemon.settle()
        held = sorted(sorted(texts_in(site.archives / name)) for name in site.shown())
        assert held == [["s_S1_L001_I1_001.fastq.gz"], sorted(second)]
        for path in site.left("run"):
            os.utime(path)
    assert site.has_problem("s_S1_L001_I1_001.fastq.gz came with that" if settings else "replaced by other")


def test_a_late_file_with_other_reads_is_no_mate(site):
    site.put("s_R1.fq", reads(20))
    daemon = Stepper(site, **DELETE).settle()
    site.put("s_R2.fq", reads(20).replace(b"@SIM", b"@OTHER"))
    assert daemon.settle().problems() == []
    assert len(site.shown()) == 2 and site.aside() == []


@pytest.mark.parametrize("how", ["renamed", "copied and removed", "renamed while stopped"])
def test_a_run_that_moves_is_neither_stored_twice_nor_called_retired(site, how):
    demultiplexed(site, "run_tmp/Data", b"first")
    daemon, before = Stepper(site).settle(), next(site.archives.rglob("*.fqfs")).stat()
    if how == "copied and removed":
        shutil.copytree(site.sources / "run_tmp", site.sources / "run")
        shutil.rmtree(site.sources / "run_tmp")
    else:
        (site.sources / "run_tmp").rename(site.sources / "run")
    daemon = (Stepper(site) if "stopped" in how else daemon).settle()
    assert site.shown() == ["run/Data/s_S1_L001_001.fqfs"] and not (site.archives / "run_tmp").exists()
    assert (site.archives / site.shown()[0]).stat().st_ino == before.st_ino
    for status in (daemon.status(), site.status()):
        (run,) = status["runs"]
        assert (run["name"], run["files"]["finished"], sum(run["files"].values())) == ("run", 2, 2)
        assert (run["saved_bytes"], status["problems"]) == (0, [])


def test_another_run_with_the_same_names_sizes_and_times_keeps_its_own_archive(site):
    first = site.put("one/s.fq", reads(20))
    daemon = Stepper(site).settle()
    first.unlink()
    site.put("two/s.fq", other := reads(20).replace(b"SIM", b"NEW"))
    daemon.settle()
    assert site.holds({"one/s.fqfs": {"s.fq": reads(20)}, "two/s.fqfs": {"s.fq": other}})
    assert (site.count("gone"), site.count("retired")) == (1, 0)


@pytest.mark.parametrize("what", ["nothing", "another folder"])
def test_an_original_stays_unless_its_link_would_work(site, monkeypatch, what):
    monkeypatch.setattr("fqfs.daemon.jobs.retiring.obstacles._MOUNT_LAG", 0)
    path, daemon = site.put("s.fq", reads(5)), Stepper(site, **LINK)
    (site.root / "other").mkdir()
    with mounted(site.root / "other", site.mountpoint if what != "nothing" else site.root / "elsewhere"):
        (problem,) = daemon.settle().problems()
    assert not path.is_symlink() and "so it is kept" in problem


def test_links_follow_a_new_mount_point(site):
    path, daemon = site.put("s.fq", reads(5)), Stepper(site, **LINK)
    with mounted(site.archives, site.mountpoint):
        daemon.settle()
    assert site.has_problem(f"{site.mountpoint}: nothing here serves the links")
    with mounted(site.archives, site.root / "new"):
        daemon.reconfigure(mountpoint=site.root / "new")
        daemon.settle()
        assert (path.read_bytes(), site.status()["problems"]) == (reads(5), [])


def test_a_link_keeps_its_exact_gzip_when_that_is_turned_off(site, mount):
    path, daemon = site.put("s.fq.gz", gz(reads(20))), Stepper(site, **LINK).settle()
    target = path.readlink()
    daemon.reconfigure(exact_gzip=False)
    fqfs.restore(path, archive_dir=site.archives)
    os.utime(path)
    daemon.settle()
    assert target.read_bytes() == gz(reads(20)) and path.is_symlink()


@pytest.mark.parametrize("command", ["repack", "compress"])
def test_a_reference_that_an_archive_comes_to_need_is_kept_and_missed(site, command):
    append(site.root / "scratch/g.fa", simulate.fasta(simulate.genome(5000)))
    site.put("run/s.fq", reads(20))
    Stepper(site, **DELETE).settle()
    archive, options = (
        site.archives / "run/s.fqfs",
        {"reference": site.root / "scratch/g.fa", "level": "fast"},
    )
    if command == "repack":
        fqfs.repack(archive, **options)
    else:
        fqfs.compress(fqfs.decompress(archive, site.root / "scratch"), archive, force=True, **options)
    shutil.rmtree(site.root / "scratch")
    assert site.holds({"run/s.fqfs": {"s.fq": reads(20)}}) and site.status()["problems"] == []
    (stored,) = (site.archives / ".fqfs-references").iterdir()
    stored.write_bytes(stored.read_bytes().replace(b"AC", b"CA", 1))
    assert site.has_problem("this reference is damaged")
    stored.unlink()
    assert site.has_problem("this reference is missing")
