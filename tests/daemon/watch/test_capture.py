import os
import time

import pytest

from fqfs.daemon.watch import capture
from support.watching import Stepper, append, gz, reads, texts_in

TEXT, MORE = reads(200), reads(150, seed=1)


@pytest.fixture
def daemon(site):
    return Stepper(site).flush()


@pytest.mark.parametrize("wrap", [bytes, gz], ids=["plain", "gzip"])
def test_whole_records_of_a_growing_file_are_captured(site, daemon, wrap):
    data, sizes = wrap(TEXT), []
    for start in range(0, len(data), step := len(data) // 3 + 1):
        append(site.sources / "s.fq", data[start : start + step])
        daemon.flush()
        captured = site.live_text("s.fq")
        assert TEXT.startswith(captured) and captured.count(b"\n") % 4 == 0
        sizes.append(len(captured))
    assert 0 < sizes[0] < sizes[1] < sizes[2] == len(TEXT)
    daemon.settle()
    assert site.holds({"s.fqfs": {"s.fq": TEXT}})


def test_a_restart_appends_to_the_same_live_archive(site, daemon):
    append(site.sources / "s.fq.gz", gz(TEXT))
    daemon.flush()
    before = (site.archives / "s.fq.gz.live.fqfs").read_bytes()
    append(site.archives / "s.fq.gz.live.fqfs", before[-90:-9])
    append(site.sources / "s.fq.gz", gz(MORE))
    Stepper(site).flush()
    assert (site.archives / "s.fq.gz.live.fqfs").read_bytes().startswith(before)
    assert site.live_text("s.fq.gz") == TEXT + MORE


def test_a_waiting_superblock_is_stored_before_the_flush_interval(site, monkeypatch):
    monkeypatch.setattr(capture, "SUPERBLOCK_TEXT", len(MORE) // 2)
    daemon = Stepper(site, flush_interval=1000, quiet_period=5000).flush()
    append(site.sources / "s.fq", TEXT)
    daemon.run(20)
    while not site.live_text("s.fq"):
        daemon.run(20)
    append(site.sources / "s.fq", MORE)
    daemon.run(100)
    assert site.live_text("s.fq") == TEXT + MORE


@pytest.mark.parametrize("restart", [False, True])
def test_a_truncated_file_starts_a_new_live_archive(site, daemon, restart):
    append(site.sources / "s.fq.gz", gz(MORE))
    daemon.flush()
    (site.sources / "s.fq.gz").write_bytes(gz(TEXT))
    (Stepper(site) if restart else daemon).flush()
    assert site.live_text("s.fq.gz") == TEXT


def test_a_change_in_the_middle_is_never_sealed(site, daemon, monkeypatch):
    monkeypatch.setattr(daemon.tree, "next_job", lambda: None)
    append(site.sources / "s.fq", TEXT)
    daemon.flush()
    at = TEXT.index(b"@SIM", len(TEXT) // 2)
    changed = TEXT[:at] + b"@sim" + TEXT[at + 4 :]
    (site.sources / "s.fq").write_bytes(changed)
    daemon.settle()
    assert texts_in(site.archives / "s.fq.live.fqfs") == {"s.fq": changed}


def test_a_sealed_archive_is_kept_if_its_source_is_rewritten_before_it_is_finished(site, daemon, monkeypatch):
    monkeypatch.setattr(daemon.tree, "next_job", lambda: None)
    append(site.sources / "s.fq", TEXT[:-1])
    daemon.settle()
    (site.sources / "s.fq").write_bytes(MORE)
    daemon.flush()
    assert (site.live_text("s.fq"), site.aside()) == (MORE, [{"s.fq": TEXT[:-1]}])


@pytest.mark.parametrize("wrap", [bytes, gz], ids=["plain", "gzip"])
def test_the_zero_tail_of_a_windows_copy_is_not_taken_for_data(site, daemon, wrap):
    data, path = wrap(TEXT), site.sources / "s.fq"
    path.write_bytes(bytes(len(data)))
    for end in (len(data) // 3, len(data) // 2, len(data)):
        daemon.settle()
        assert "s.fqfs" not in site.shown()
        assert len(daemon.problems()) == 1
        with path.open("r+b") as file:
            file.write(data[:end])
        os.utime(path, (315532800 + end, 315532800 + end))
        daemon.flush()
        assert TEXT.startswith(site.live_text("s.fq"))
    assert daemon.settle().problems() == []
    assert site.holds({"s.fqfs": {"s.fq": TEXT}})


@pytest.mark.parametrize("grew", [False, True], ids=["found", "grew"])
@pytest.mark.parametrize(
    ("data", "cut", "cause"),
    [
        (gz(TEXT), 500, "mid-member"),
        (gz(TEXT), 1, "mid-member"),
        (TEXT, 9, "whole record"),
        (TEXT, 52, "whole record"),
    ],
    ids=["gzip", "trailer", "qualities", "plus"],
)
def test_a_stalled_copy_is_reported_and_kept_until_it_goes_on(site, data, cut, cause, grew):
    daemon = Stepper(site, originals="delete", retire_after=0).run(25 * grew)
    append(site.sources / "s.fq", data[:-cut]) if grew else site.put("s.fq", data[:-cut])
    (problem,) = daemon.settle().problems()
    assert problem.startswith("s.fq: ") and cause in problem
    assert "s.fqfs" not in site.shown()
    append(site.sources / "s.fq", data[-cut:])
    assert daemon.settle().problems() == []
    assert site.holds({"s.fqfs": {"s.fq": TEXT}})


@pytest.mark.parametrize(
    "text", [b"", TEXT[:-1], TEXT + b"\n\n", TEXT + b"junk\n" + MORE, b"@a\r\n\r\n+\r\n\r\n"], ids=range(5)
)
def test_odd_but_whole_files_are_finished(site, daemon, text):
    append(site.sources / "s.fq", text)
    assert daemon.settle().problems() == []
    assert site.holds({"s.fqfs": {"s.fq": text}})


def test_a_live_archive_whose_source_went_away_is_kept_and_reported(site, daemon):
    append(site.sources / "s.fq", TEXT)
    daemon.flush()
    (site.sources / "s.fq").unlink()
    (problem,) = daemon.settle().problems()
    assert "went away" in problem
    assert site.live_text("s.fq") == TEXT


def test_a_sealed_live_archive_whose_source_went_away_is_reported_until_it_is_renamed(site, daemon):
    append(site.sources / "s.fq", TEXT)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(daemon.tree, "next_job", lambda: None)
        daemon.settle()
        (site.sources / "s.fq").unlink()
        daemon.flush()
    (problem,) = daemon.settle().problems()
    assert "may be the only copy" in problem
    (site.archives / "s.fq.live.fqfs").rename(site.archives / "s.fq.fqfs")
    assert daemon.settle().problems() == []
    assert daemon.status()["runs"][0]["files"]["gone"] == 1


@pytest.mark.parametrize("restart", [False, True])
def test_a_renamed_run_leaves_no_live_archive_behind(site, daemon, restart):
    append(site.sources / "running/s.fq", TEXT)
    daemon.flush()
    (site.sources / "running").rename(site.sources / "done")
    append(site.sources / "done/s.fq", MORE)
    assert (Stepper(site) if restart else daemon).settle().problems() == []
    assert site.holds({"done/s.fqfs": {"s.fq": TEXT + MORE}})


def test_a_namesake_in_another_run_does_not_remove_a_live_archive(site, daemon):
    append(site.sources / "one/s.fq", TEXT)
    daemon.flush()
    (site.sources / "one/s.fq").unlink()
    site.put("two/s.fq", MORE)
    daemon.settle()
    assert site.live_text("one/s.fq") == TEXT


def test_lag_is_shown_until_the_reads_are_captured(site):
    daemon = Stepper(site, flush_interval=50).flush()
    append(site.sources / "run/s.fq", TEXT)
    while not site.live_text("run/s.fq"):
        daemon.run(1)
    append(site.sources / "run/s.fq", MORE)
    assert daemon.run(10).status()["runs"][0]["lag_bytes"] == len(MORE)
    assert daemon.run(60).status()["runs"][0]["lag_bytes"] == 0


def test_a_file_written_since_the_last_look_is_captured_however_late_the_next_one_comes(site):
    """On a loaded machine the first look, or any other, can come later than a short quiet period."""
    daemon = Stepper(site, {"markers": ["done"]}, quiet_period=0.01)
    for name in ("before_the_first_look.fq", "new_folder/later.fq"):
        time.sleep(0.02)
        append(site.sources / name, TEXT)
        time.sleep(0.02)
        daemon.flush()
        assert site.live_text(name) == TEXT
