import bz2
import fcntl
import os
import shutil
import time

import pytest
import xxhash

import fqfs
from fqfs.daemon.config import Originals
from fqfs.daemon.jobs.retiring import retire, writers
from fqfs.demo import simulate
from support.mounting import mounted
from support.parts import fqfs as run
from support.watching import DELETE, Stepper, append, gz, reads, texts_in

TEXT = reads(300)
DATA = gz(TEXT)


def unrepeatable_gzip():
    """Its header is too long for a recipe."""
    return DATA[:3] + b"\x08" + DATA[4:10] + b"n" * (1 << 20) + b"\0" + DATA[10:]


def archived(site, entry=()):
    """Return a source that is archived, and a daemon that is about to retire it."""
    path, daemon = site.put("s.fq.gz", DATA), Stepper(site, entry).settle()
    daemon.reconfigure(originals=Originals.DELETE, retire_after=0)
    return path, daemon


def test_originals_are_kept_by_default(site):
    path = site.put("s.fq.gz", DATA)
    Stepper(site, retire_after=0).settle()
    assert path.read_bytes() == DATA


def test_an_original_goes_only_after_retire_after_and_leaves_an_audit_line(site, monkeypatch):
    path = site.put("run/s.fq.gz", DATA)
    daemon = Stepper(site, originals="delete", retire_after="7d").settle()
    assert path.exists()
    later = time.time() + 7 * 86_400 + 1
    monkeypatch.setattr(time, "time", lambda: later)
    assert daemon.run(8 * 86_400).status()["runs"][0]["files"]["retired"] == 1
    assert list(path.parent.iterdir()) == []
    (line,) = site.audit()
    assert [line[key] for key in ("path", "size", "digest", "archive")] == [
        str(path),
        len(DATA),
        xxhash.xxh3_128_hexdigest(DATA),
        str(site.archives / "run/s.fqfs"),
    ]


def test_a_gzip_without_a_recipe_is_retired_only_with_exact_gzip_off(site):
    path = site.put("s.fq.gz", unrepeatable_gzip())
    daemon = Stepper(site, **DELETE).settle()
    assert site.holds({"s.fqfs": {"s.fq.gz": TEXT}}) and path.exists()
    assert "exact_gzip: false" in daemon.problems()[0]
    daemon.reconfigure(exact_gzip=False)
    assert daemon.settle().problems() == []
    assert not path.exists()


def test_a_file_that_is_open_for_writing_is_kept_until_it_is_closed(site):
    path, daemon = archived(site)
    with path.open("ab"):
        assert "open for writing" in daemon.settle().problems()[0]
        assert path.read_bytes() == DATA
    daemon.run(2000)
    assert not path.exists()


def test_writers_are_found_without_a_lease_too(site, monkeypatch):
    def refuse(*_):
        raise PermissionError

    path = site.put("s.fq", TEXT)
    monkeypatch.setattr(fcntl, "fcntl", refuse)
    with path.open("rb") as file:
        assert not writers.is_open_for_writing(file.fileno())
        with path.open("ab"):
            assert writers.is_open_for_writing(file.fileno())


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_a_damaged_archive_retires_nothing(site, share):
    path, daemon = archived(site)
    data = bytearray((site.archives / "s.fqfs").read_bytes())
    data[int((len(data) - 600) * share)] ^= 1
    (site.archives / "s.fqfs").write_bytes(data)
    assert "damaged" in daemon.settle().problems()[0]
    assert (path.read_bytes(), site.audit()) == (DATA, [])


def test_nothing_is_retired_while_the_store_lacks_the_reference(site, monkeypatch):
    (site.root / "genome.fa").write_bytes(simulate.fasta(simulate.genome(5000)))
    path, daemon = archived(site, {"reference": "genome.fa"})
    shutil.rmtree(site.archives / ".fqfs-references")
    monkeypatch.setenv("FQFS_REFERENCE_PATH", str(site.root))
    assert "needs the reference genome.fa" in daemon.settle().problems()[0]
    assert path.exists()


def test_a_change_that_no_time_shows_is_archived_and_not_lost(site):
    path, other = site.put("s.fq", TEXT), TEXT.replace(b"SIM", b"NEW")
    Stepper(site).settle()
    site.put("s.fq", other)
    os.utime(site.archives / "s.fqfs", (time.time() + 3600,) * 2)  # as if the share's clock were behind
    Stepper(site, **DELETE).settle()
    assert site.holds({"s.fqfs": {"s.fq": other}}) and site.aside() == [{"s.fq": TEXT}]
    assert not path.exists()


@pytest.mark.parametrize("moment", ["digest_of", "log_removal"])
def test_a_write_from_another_host_puts_the_file_back(site, monkeypatch, moment):
    real = getattr(retire, moment)

    def write_first(*arguments):
        append(site.sources / ".fqfs-retiring/s.fq.gz", DATA)
        return real(*arguments)

    path, daemon = archived(site)
    daemon.reconfigure(originals=Originals.LINK)
    monkeypatch.setattr(retire, moment, write_first)
    with mounted(site.archives, site.mountpoint):
        daemon.flush()
    assert not path.is_symlink()
    assert (site.left(), path.read_bytes()) == ([path], DATA * 2)


def test_a_file_that_is_put_back_does_not_overwrite_a_new_one(site):
    site.put(".fqfs-retiring/s.fq.gz", DATA)
    site.put("s.fq.gz", gz(reads(5)))
    Stepper(site).settle()
    assert site.holds({"s.fqfs": {"s.fq.gz": reads(5)}, "recovered1-s.fqfs": {"recovered1-s.fq.gz": TEXT}})


def test_nothing_is_retired_without_its_audit_line(site):
    path, daemon = archived(site)
    (site.archives / ".fqfs-audit.jsonl").mkdir()
    daemon.settle()
    assert path.read_bytes() == DATA
    assert daemon.problems()[0].startswith(".fqfs-audit.jsonl: ")


def test_no_link_is_made_where_the_mount_could_show_other_bytes(site):
    paths = [site.put("s.fq.zst", DATA), site.put("t.fq.gz", bz2.compress(TEXT))]
    daemon = Stepper(site, {"include": ["*"]}, originals="link", retire_after=0, exact_gzip=False).settle()
    assert len(site.shown()) == len(daemon.problems()) == 2
    assert not any(path.is_symlink() for path in paths)


def test_a_link_keeps_its_bytes_when_a_namesake_without_gz_arrives(site):
    files, daemon = {"s.fq.gz": DATA, "s.fq": reads(5)}, Stepper(site, originals="link", retire_after=0)
    with mounted(site.archives, site.mountpoint):
        for name, data in files.items():
            append(site.sources / name, data)
            assert daemon.settle().problems() == []
        assert {path.name: path.readlink().read_bytes() for path in site.left()} == files


def test_a_link_in_place_of_the_holding_folder_is_not_followed(site):
    append(site.root / "private/key", b"secret")
    (site.sources / ".fqfs-retiring").symlink_to(site.root / "private")
    path = site.put("s.fq.gz", DATA)
    assert Stepper(site, **DELETE).settle().problems()
    assert path.exists() and (site.root / "private/key").exists()


@pytest.mark.parametrize("flag", ["reorder", "drop_names"])
def test_an_archive_that_gave_something_up_stands_for_no_source(site, flag):
    site.archives.mkdir()
    fqfs.compress(site.put("s.fq", TEXT), site.archives / "s.fqfs", **{flag: True})
    before = (site.archives / "s.fqfs").read_bytes()
    (problem,) = Stepper(site, **DELETE).settle().problems()
    assert problem.startswith("s.fqfs: it gave up")
    assert texts_in(site.archives / "s_.fqfs") == {"s.fq": TEXT}
    assert (site.archives / "s.fqfs").read_bytes() == before


def test_a_kept_original_is_reported_but_does_not_fail_a_single_run(site):
    site.put("s.fq.gz", unrepeatable_gzip())
    site.configure(quiet_period=0, **DELETE)
    assert b"so it is kept" in run("watch", "--config", site.config, "--once").stderr
    assert site.has_problem("exact_gzip: false")


def test_an_archive_gains_a_recipe_when_exact_gzip_is_turned_on(site):
    path = site.put("s.fq.gz", DATA)
    Stepper(site, exact_gzip=False).settle()
    assert Stepper(site, **DELETE).settle().problems() == [] and not path.exists()
    assert fqfs.restore(path, archive_dir=site.archives)[0].read_bytes() == DATA


@pytest.mark.parametrize("exact_gzip", [False, True])
def test_a_gzip_with_a_tail_goes_only_if_that_is_stored(site, exact_gzip):
    path = site.put("s.fq.gz", DATA + bytes(100))
    problems = Stepper(site, exact_gzip=exact_gzip, **DELETE).settle().problems()
    assert (path.exists(), len(problems)) == (not exact_gzip, int(not exact_gzip))
    fqfs.restore(path, archive_dir=site.archives)
    assert path.read_bytes() == DATA + bytes(100)


@pytest.mark.parametrize("since", ["nothing", "a repack", "an upgrade"])
def test_retiring_decodes_again_only_without_this_versions_proof(site, monkeypatch, since):
    path, daemon = archived(site)
    proofs, real = [], retire.prove
    monkeypatch.setattr(retire, "prove", lambda *arguments: proofs.append(real(*arguments)))
    if since == "a repack":
        fqfs.repack(site.archives / "s.fqfs", level="fast")
    elif since == "an upgrade":
        monkeypatch.setattr("fqfs.custody.condition.VERSION", "99")
    daemon.settle()
    assert (path.exists(), len(proofs)) == (False, int(since != "nothing"))
