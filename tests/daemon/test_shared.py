"""The daemon, backfill, repack and the mount on shared file systems, and on two hosts of one."""

import contextlib
import fcntl
import os
import signal
import subprocess
import time

import pytest

import fqfs
from fqfs.util.durable import new_file, remove_if_abandoned
from support.mounting import DEADLINE, eventually, mounted
from support.parts import FQFS, error_line, tool
from support.parts import fqfs as run
from support.shares import share
from support.users import need_root
from support.watching import DELETE, Stepper, append, gz, reads, texts_in

TEXT, MORE = reads(50), reads(50, seed=1)
DAY = 86_400


def on_another_host(*arguments):
    """Under another host name, and with no sight of this one's processes."""
    need_root()
    script = 'echo other >/proc/sys/kernel/hostname && exec "$@"'
    return [tool("unshare"), "--uts", "sh", "-c", script, "sh", FQFS, *map(str, arguments)]


@contextlib.contextmanager
def two_hosts(site, kind):
    with (
        share(site.root / "server", site.archives, kind),
        share(site.root / "server", site.root / "there", kind) as there,
    ):
        yield there


def test_the_double_has_the_faults_of_the_real_ones(site):
    for kind, holds in (("gpfs", [fcntl.lockf]), ("nolock", [])):
        with (
            two_hosts(site, kind) as there,
            (site.archives / "f").open("wb") as one,
            (there / "f").open("wb") as other,
        ):
            refused = []
            for lock in (fcntl.flock, fcntl.lockf):
                lock(one, fcntl.LOCK_EX | fcntl.LOCK_NB)
                try:
                    lock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except OSError:
                    refused.append(lock)
            assert refused == holds
    with share(site.root / "server", site.archives, "smb"), (site.archives / "f").open("wb", 0) as file:
        file.write(b"data")
        fcntl.flock(file, fcntl.LOCK_EX)
        with pytest.raises(PermissionError):
            (site.archives / "f").read_bytes()


@pytest.mark.parametrize("kind", ["smb", "gpfs", "nolock", "nfs"])
def test_a_files_whole_life_works_with_both_folders_on_a_share(site, kind):
    (site.root / "server/sequencer").mkdir(parents=True)
    with share(site.root / "server", site.root / "share", kind) as top:
        site.sources, site.archives = top / "sequencer", top / "archive"
        paths = {"entry": {"path": "share/sequencer"}, "archive_dir": "share/archive"}
        daemon = Stepper(site, **paths, **DELETE).flush()
        append(path := site.sources / "run/s.fq.gz", gz(TEXT))
        assert daemon.flush().problems() == []
        assert site.live_text("run/s.fq.gz") == TEXT
        assert daemon.settle().problems() == [] and not path.exists()
        fqfs.repack(site.archives / "run/s.fqfs", level="fast")
        run("compress", "-", "-o", top / "piped.fqfs", input=MORE)
        with mounted(site.archives, site.mountpoint, "--show", "original"):
            assert (site.mountpoint / "run/s.fq.gz").read_bytes() == gz(TEXT)
        assert fqfs.check(archive_dir=site.archives, deep=True).problems == []
        assert fqfs.restore(path, archive_dir=site.archives)[0].read_bytes() == gz(TEXT)


@pytest.mark.parametrize("kind", ["gpfs", "nolock"])
def test_another_host_sees_the_daemon_and_leaves_it_its_growing_files(site, kind):
    def there_runs(*arguments):
        return subprocess.run(on_another_host(*arguments), capture_output=True, check=False)

    site.put("done.fq", MORE)
    growing = site.put("s.fq", b"")
    with two_hosts(site, kind) as there, site.watched({"markers": ["never"]}):
        eventually(lambda: site.count("waiting") == 2)
        append(growing, TEXT)
        eventually(lambda: site.live_text("s.fq") == TEXT)
        status = there_runs("status", "--archive-dir", there)
        assert status.returncode == 0 and status.stdout.startswith(b"daemon   running"), status.stdout
        assert b"already running" in there_runs("watch", site.sources, "--archive-dir", there).stderr
        assert there_runs("backfill", site.sources, "--archive-dir", there, "--workers", 1).returncode == 0
        assert site.shown() == ["done.fqfs", "s.fq.live.fqfs"]


def test_a_daemon_that_was_taken_for_dead_stops_when_it_wakes(site):
    site.put("s.fq", TEXT)
    with two_hosts(site, "nolock") as there, site.watched() as first:
        eventually(lambda: site.count("finished") == 1)
        first.send_signal(signal.SIGSTOP)
        with subprocess.Popen(
            on_another_host("watch", site.sources, "--archive-dir", there), stderr=subprocess.PIPE
        ) as second:
            try:
                assert b"watching" in second.stderr.readline()
                first.send_signal(signal.SIGCONT)
                assert first.wait(DEADLINE) == 1 and "has taken over" in site.log()
            finally:
                second.terminate()


def test_format_1s_daemon_is_seen_from_another_host(site, release):
    site.configure()
    with two_hosts(site, "gpfs") as there:
        with site.watched(command=[*release.command, "watch", "--config", site.config], env=release.env):
            for folder in (site.archives, there):
                assert "already running" in error_line("watch", site.sources, "--archive-dir", folder)
                assert run("status", "--archive-dir", folder).stdout.startswith(b"daemon   running")
        run("watch", site.sources, "--archive-dir", there, "--once")


def test_a_partial_file_goes_only_when_its_writer_has(tmp_path):
    def left():
        for partial in tmp_path.glob(".*.fqfs-partial"):
            remove_if_abandoned(partial)
        return list(tmp_path.glob(".*.fqfs-partial"))

    with new_file(tmp_path / "own", overwrite=False):
        assert len(left()) == 1
    for command, stays in ((lambda *arguments: [FQFS, *arguments], False), (on_another_host, True)):
        with subprocess.Popen(
            command("compress", "-", "-o", tmp_path / "x.fqfs"), stdin=subprocess.PIPE
        ) as writer:
            eventually(lambda: any(tmp_path.glob(".*.fqfs-partial")))
            assert left()
            writer.kill()
        assert bool(left()) == stays
    for partial in left():
        os.utime(partial, (time.time() - 8 * DAY,) * 2)
    assert left() == []


def test_a_rewritten_file_is_noticed_though_the_archive_disks_clock_is_ahead(site):
    path, other = site.put("s.fq", TEXT), TEXT.replace(b"SIM", b"NEW")
    with share(site.root / "server", site.archives, "nfs", skew=DAY):
        fqfs.compress(path, site.archives / "s.fqfs")  # so that the ledger has never seen the file
        site.put("s.fq", other)
        Stepper(site).settle()
        assert texts_in(site.archives / "s.fqfs") == {"s.fq": other}


@pytest.mark.parametrize("skew", [-8 * DAY, 8 * DAY])
def test_the_grace_period_does_not_depend_on_the_archive_disks_clock(site, skew):
    path = site.put("s.fq", TEXT)
    with share(site.root / "server", site.archives, "nfs", skew=skew):
        (status,) = Stepper(site, originals="delete", retire_after="7d").settle().status()["runs"]
        assert path.exists() and status["first_due"] == pytest.approx(time.time() + 7 * DAY, abs=300)


@pytest.mark.parametrize("name", ["s_R1.fq", "s_R1.fq.gz"])
@pytest.mark.parametrize("change", ["a repack", "a late mate", "other content"])
def test_a_reader_of_the_mount_goes_on_when_another_host_replaces_the_archive(site, mates, name, change):
    text = mates[0] * 4
    data = text if name.endswith(".fq") else gz(text, 1)
    source, server = site.put("s_R1.fq.gz", gz(text, 1)), site.root / "server"
    with share(server, site.archives, "nfs"):
        (archive,) = fqfs.compress(source, server / "s_R1.fqfs", level="fast", exact_gzip=True)
        flags = ["--show", "original", "--threads", 1]
        with (
            mounted(site.archives, site.mountpoint, *flags) as mount,
            (mount.path / name).open("rb", 0) as file,
        ):
            assert file.read(100) == data[:100]
            if change == "a repack":
                fqfs.repack(archive, level="fast")
            elif change == "a late mate":
                fqfs.compress(
                    [source, site.put("s_R2.fq", MORE)], server / "s.fqfs", level="fast", exact_gzip=True
                )
                archive.unlink()
            else:
                fqfs.compress(site.put("s_R1.fq.gz", gz(TEXT)), archive, force=True)
                with pytest.raises(OSError, match="Input/output"):
                    file.readall()
                return
            time.sleep(1.5)  # so that the kernel asks about the open file again
            assert file.readall() == data[100:] and mount.log() == []
