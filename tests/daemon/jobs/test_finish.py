import os
import shutil

import pytest

import fqfs
from fqfs.archive.write.writer import ArchiveWriter
from fqfs.daemon.jobs import feed
from fqfs.daemon.jobs.finish import finish
from fqfs.daemon.watch.sources import ChangedError
from fqfs.demo import simulate
from support.watching import Stepper, append, gz, reads

ONE, TWO, OTHER = reads(100), reads(100, mate=2), reads(100, seed=3)
PAIR = {"s.fqfs": {"s_R1.fq": ONE, "s_R2.fq": TWO}}


def test_the_archive_is_the_one_that_compress_writes(site, tmp_path):
    daemon = Stepper(site).flush()
    paths = [site.sources / f"s_R{mate}.fq.gz" for mate in (1, 2)]
    for seed in range(2):
        for mate, path in enumerate(paths, 1):
            append(path, gz(reads(100, seed, mate)))
        daemon.flush()
    daemon.settle()
    fqfs.compress(paths, tmp_path / "direct.fqfs", exact_gzip=True)
    assert (site.archives / "s.fqfs").read_bytes() == (tmp_path / "direct.fqfs").read_bytes()
    assert site.shown() == ["s.fqfs"]


def test_complete_files_get_no_live_archive_and_wait_for_the_quiet_period(site):
    site.put("a.fq", ONE)
    daemon = Stepper(site, level="max").flush()
    site.put("b.fq", TWO)
    daemon.run(50)
    assert site.shown() == []
    daemon.settle()
    assert [fqfs.info(site.archives / name)["level"] for name in site.shown()] == ["max", "max"]


def test_a_restart_does_nothing_again(site):
    site.put("s_R1.fq", ONE)
    Stepper(site).settle()
    assert Stepper(site).settle().jobs == []


@pytest.mark.parametrize("first_is_gone", [False, True])
def test_a_late_mate_is_joined(site, first_is_gone):
    path = site.put("s_R2.fq", TWO)
    daemon = Stepper(site).settle()
    assert site.shown() == ["s_R2.fqfs"]
    if first_is_gone:
        path.unlink()
    site.put("s_R1.fq", ONE)
    daemon.settle()
    assert site.holds(PAIR) and site.aside() == []


def test_a_bad_file_holds_up_neither_its_mate_nor_others(site):
    site.put("s_R1.fq", b"<html>not found</html>\n")
    site.put("s_R2.fq", TWO)
    site.put("t.fq.gz", gz(ONE)[:400] + b"\xff" * 50 + gz(ONE)[450:])
    daemon = Stepper(site).settle()
    assert site.holds({"s.fqfs": {"s_R2.fq": TWO}})
    assert sorted(problem.split(":")[0] for problem in daemon.problems()) == ["s_R1.fq", "t.fq.gz"]
    tries = len(daemon.jobs)
    assert len(daemon.settle().jobs) == tries


def test_a_mate_that_keeps_growing_is_not_waited_for_for_ever(site):
    site.put("s_R1.fq", ONE)
    daemon = Stepper(site)
    for _ in range(12):
        append(site.sources / "s_R2.fq", TWO)
        daemon.flush()
    assert site.shown() == ["s.fqfs", "s_R2.fq.live.fqfs"]


def test_a_finished_file_may_grow_again(site):
    site.put("s_R1.fq", ONE)
    site.put("s_R2.fq", TWO)
    daemon = Stepper(site).settle()
    append(site.sources / "s_R1.fq", OTHER)
    daemon.flush()
    assert site.live_text("s_R1.fq") == ONE + OTHER
    daemon.settle()
    assert site.holds({"s.fqfs": {"s_R1.fq": ONE + OTHER, "s_R2.fq": TWO}}) and site.aside() == []


@pytest.mark.parametrize("restart", [False, True])
def test_a_rewrite_with_the_same_size_and_time_keeps_the_earlier_archive_aside(site, restart):
    path, other = site.put("s.fq", ONE), ONE.replace(b"SIM", b"NEW")
    daemon, before = Stepper(site).settle(), path.stat()
    path.write_bytes(other)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    (Stepper(site) if restart else daemon).settle()
    assert site.holds({"s.fqfs": {"s.fq": other}})
    assert site.aside() == [{"s.fq": ONE}]
    assert site.has_problem("replaced by other content")


def test_a_chmod_reaches_the_archive_without_a_rewrite(site):
    path = site.put("s.fq", ONE)
    daemon, before = Stepper(site).settle(), (site.archives / "s.fqfs").stat()
    path.chmod(0o600)
    daemon.settle()
    after = (site.archives / "s.fqfs").stat()
    assert (after.st_ino, after.st_mtime_ns, after.st_mode & 0o777) == (
        before.st_ino,
        before.st_mtime_ns,
        0o600,
    )


def test_archives_are_as_private_as_their_sources(site):
    site.put("secret/s.fq", ONE).chmod(0o640)
    (site.sources / "secret").chmod(0o750)
    Stepper(site).settle()
    assert [(site.archives / name).stat().st_mode & 0o777 for name in ("secret", "secret/s.fqfs")] == [
        0o750,
        0o640,
    ]


def test_a_removed_source_leaves_its_archive_and_a_removed_archive_is_written_again(site):
    site.put("run/a.fq", ONE)
    site.put("b.fq", TWO)
    daemon = Stepper(site).settle()
    shutil.rmtree(site.sources / "run")
    (site.archives / "b.fqfs").unlink()
    daemon.settle()
    assert site.holds({"run/a.fqfs": {"a.fq": ONE}, "b.fqfs": {"b.fq": TWO}})


def test_an_archive_that_cannot_be_read_is_reported_and_left_alone(site):
    append(site.archives / "s.fqfs", b"something else")
    site.put("s.fq", ONE)
    (problem,) = Stepper(site).settle().problems()
    assert problem.startswith("s.fqfs: ")
    assert (site.archives / "s.fqfs").read_bytes() == b"something else"


@pytest.mark.parametrize(
    "names",
    [
        ("s.fq", "s_R1.fq", "s_R2.fq", "s.fastq", "s.fq.gz"),
        ("s_1.fq", "s_2.fq", "s_5.fq", "s_0.fq"),
        ("s_R1.fq", "s_I1.fq", "s.fq", "s_R2.fq"),
        ("a.fq", "a.fq.live.fq", "x" * 252 + ".fq", "-n\n\udcff .fq"),
    ],
    ids=["stems", "batches", "index", "odd"],
)
def test_no_arrival_takes_another_files_archive(site, names):
    daemon, held = Stepper(site, originals="delete", retire_after=0), []
    for seed, name in enumerate(names):
        append(site.sources / name, reads(5, seed))
        daemon.settle()
    for archive in site.shown():
        with fqfs.Archive(site.archives / archive) as opened:
            members = [member.name for member in opened.members]
        for name in members:
            with fqfs.open(site.archives / archive, member=name) as file:
                held.append((name, file.read()))
    assert sorted(held) == sorted((name, reads(5, seed)) for seed, name in enumerate(names))
    assert (daemon.problems(), site.aside(), site.left()) == ([], [], [])


def test_files_wait_for_the_marker_of_their_own_run(site):
    for run in ("one", "two"):
        site.put(f"{run}/Data/s.fq", ONE)
    append(site.sources / "one/Logs/FastqComplete.txt", b"")
    daemon = Stepper(site, {"markers": ["Logs/FastqComplete.txt", "final_summary_*.txt"]}).settle()
    assert site.shown() == ["one/Data/s.fqfs"]
    assert [(run["name"], run["awaits_marker"]) for run in daemon.status()["runs"]] == [
        ("one", False),
        ("two", True),
    ]
    append(site.sources / "two/final_summary_FAW1.txt", b"")
    daemon.flush()
    assert site.shown() == ["one/Data/s.fqfs", "two/Data/s.fqfs"]


def test_a_marker_that_comes_before_the_data_seals_nothing_early(site):
    append(site.sources / "run/CopyComplete.txt", b"")
    daemon = Stepper(site, {"markers": ["CopyComplete.txt"]})
    for _ in range(8):
        append(site.sources / "run/s.fq", ONE)
        daemon.flush()
    assert site.shown() == ["run/s.fq.live.fqfs"]


def test_only_wanted_regular_files_are_archived(site):
    for name in (
        "s.fq",
        "notes.txt",
        ".s.fq.Xy12",
        ".~tmp~/s.fq",
        "lost+found/s.fq",
        "fail/s.fq",
        "run/Undetermined_1.fq",
    ):
        site.put(name, ONE)
    (site.sources / "link.fq").symlink_to("s.fq")
    (site.sources / "loop").symlink_to(".")
    os.mkfifo(site.sources / "pipe.fq")
    Stepper(site, {"name": "007", "exclude": ["fail", "Undetermined_*"]}).settle()
    assert site.shown() == ["007/s.fqfs"]


def test_a_reference_is_stored_beside_the_archives(site):
    (site.root / "genome.fa").write_bytes(simulate.fasta(simulate.genome(5000)))
    site.put("run/s.fq", ONE)
    Stepper(site, {"reference": "genome.fa"}).settle()
    (site.root / "genome.fa").unlink()
    assert fqfs.info(site.archives / "run/s.fqfs")["reference"]["name"] == "genome.fa"
    assert site.holds({"run/s.fqfs": {"s.fq": ONE}})


def test_an_archive_that_does_not_decode_to_its_source_is_never_published(site, monkeypatch):
    def lossy(batchers, real=feed.next_pieces):
        real(batchers)
        return real(batchers)

    monkeypatch.setattr(feed, "next_pieces", lossy)
    site.put("s.fq", ONE)
    (problem,) = Stepper(site).settle().problems()
    assert "differs" in problem
    assert site.shown() == []


def test_a_source_that_changes_during_the_finish_is_finished_again(site, monkeypatch):
    def seal(writer, members, real=ArchiveWriter.seal):
        monkeypatch.undo()
        append(site.sources / "s.fq", OTHER)
        return real(writer, members)

    monkeypatch.setattr(ArchiveWriter, "seal", seal)
    site.put("s.fq", ONE)
    assert Stepper(site).settle().problems() == []
    assert site.holds({"s.fqfs": {"s.fq": ONE + OTHER}})


def test_of_two_writers_of_one_archive_only_the_first_publishes(site, monkeypatch):
    site.put("s.fq", ONE)
    (job,), first = Stepper(site).settle().jobs, []
    (site.archives / "s.fqfs").unlink()

    def seal(writer, members, real=ArchiveWriter.seal):
        monkeypatch.undo()
        finish(job)
        first.append((site.archives / "s.fqfs").stat().st_ino)
        return real(writer, members)

    monkeypatch.setattr(ArchiveWriter, "seal", seal)
    with pytest.raises(ChangedError):
        finish(job)
    assert [
        path.stat().st_ino for path in site.archives.iterdir() if not path.name.startswith(".fqfs-")
    ] == first
