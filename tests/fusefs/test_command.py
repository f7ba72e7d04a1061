"""Mounting and unmounting."""

import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from fqfs import FileError
from fqfs.fusefs import mountpoints
from fqfs.fusefs.settings import MountSettings, Show, parse_settings
from fqfs.util.notify import notify
from support.mounting import DEADLINE, detach, mounted, need_fuse
from support.parts import FQFS, error_line, fqfs, missing, tool


@pytest.fixture
def point(tmp_path):
    need_fuse()
    point = tmp_path / "mount point"
    point.mkdir()
    yield point
    detach(point)


def test_mount_returns_once_readable_and_a_busy_umount_gives_the_remedy(paired, point, mates):
    done = fqfs("mount", paired.name, point, cwd=paired.parent)
    assert done.stdout == done.stderr == b""
    with (point / "s_R1.fastq").open("rb") as file:
        assert "already mounted" in error_line("mount", paired, point)
        assert f"it is in use. End what 'fuser -vm '{point}''" in error_line("umount", point)
        assert file.read() == mates[0]
    assert fqfs("umount", point).stderr == b""
    assert not point.is_mount()
    assert "no fqfs mount is there" in error_line("umount", point)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_unmounts_cleanly_even_with_a_file_open(paired, point, number):
    with mounted(paired, point) as mount:
        descriptor = os.open(point / "s_R1.fastq", os.O_RDONLY)
        os.read(descriptor, 2 << 20)
        mount.process.send_signal(number)
        assert mount.process.wait(DEADLINE) == 0
        assert mount.log() == []
        assert not mountpoints.is_mounted(point)
        with pytest.raises(OSError, match="not connected"):
            os.statvfs(descriptor)
        os.closerange(descriptor, descriptor + 1)


@pytest.mark.parametrize("command", ["mount", "umount"])
def test_what_a_killed_mount_leaves_is_cleared_away(paired, point, command):
    with mounted(paired, point) as mount:
        mount.process.kill()
        mount.process.wait()
        with pytest.raises(OSError, match="not connected"):
            list(point.iterdir())
        fqfs(command, *[paired] * (command == "mount"), point)
        assert len(list(point.iterdir())) == (2 if command == "mount" else 0)


def test_an_fstab_line_mounts(paired, point, tmp_path):
    if os.geteuid():
        missing("root, to mount from an fstab,")
    tool("mount.fuse3")
    place = str(point).replace(" ", "\\040")
    options = "defaults,nofail,_netdev,x-systemd.automount,allow_other,show=gz,memory=1GiB"
    # mount(8) gives its helpers no PATH of ours, so the line names the program in full.
    (tmp_path / "fstab").write_text(f"{FQFS}#{paired.parent} {place} fuse3 {options} 0 0\n")
    subprocess.run(["mount", "--fstab", tmp_path / "fstab", point], check=True, timeout=DEADLINE)
    assert sorted(path.name for path in point.iterdir()) == ["s_R1.fastq.gz", "s_R2.fastq.gz"]
    subprocess.run(["umount", point], check=True)


def test_the_type_fuse_fqfs_finds_the_command_on_the_path(paired, point):
    path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    command = [tool("mount.fuse3"), paired, point, "-t", "fuse.fqfs", "-o", "rw"]
    subprocess.run(command, check=True, timeout=DEADLINE, env=os.environ | path)
    assert mountpoints.is_mounted(point)


def test_a_mount_point_inside_the_source_is_left_out(tmp_path, point):
    (tmp_path / "notes").touch()
    with mounted(tmp_path, point):
        assert [path.name for path in point.rglob("*")] == ["notes"]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["absent", "mount point"], 1, "absent: No such file or directory. Check the path."),
        (["file", "mount point"], 1, "file: this is not an fqfs archive."),
        ([".", "absent"], 1, "absent: the mount point does not exist."),
        ([".", "file"], 1, "file: the mount point is not a folder."),
        (["file", "."], 2, "would cover its own archives"),
        ([".", "mount point", "--reference", "absent.fa"], 1, "absent.fa: No such file"),
        ([".", "mount point", "-o", "colour=red"], 2, "unknown option"),
        ([".", "mount point", "-o", "kernel_cache"], 2, "Leave it out of -o."),
        ([".", "mount point", "-o", "foreground"], 2, "Leave it out of -o."),
        ([".", "mount point", "-o", "show=all"], 2, "'all' is not a view."),
        ([".", "mount point", "-o", "threads=many"], 2, "'many' is not a number of threads."),
        ([".", "mount point", "--memory", "1M"], 2, "too low"),
    ],
)
def test_a_bad_request_gets_one_line_and_mounts_nothing(tmp_path, point, arguments, status, message):
    (tmp_path / "file").write_text("some notes\n")
    assert message in error_line("mount", *arguments, status=status, cwd=tmp_path)
    assert not point.is_mount()


def test_missing_parts_of_fuse_are_named_with_the_remedy(paired, point, tmp_path, monkeypatch):
    no_library = {"FUSE_LIBRARY_PATH": str(tmp_path / "libfuse3.so")}
    assert "Install the fuse3 package." in error_line("mount", paired, point, env=no_library)
    with monkeypatch.context() as patch:
        patch.setattr("shutil.which", lambda *_, **__: None)
        with pytest.raises(FileError, match=r"fusermount3 is missing\. Install the fuse3"):
            mountpoints.prepare(point)
    monkeypatch.setattr(mountpoints, "DEVICE", tmp_path / "fuse")
    with pytest.raises(FileError, match="modprobe fuse"):
        mountpoints.prepare(point)


def test_flags_win_over_options_and_the_rest_goes_to_fuse():
    options = ["rw,show=gz,live,threads=3", "reference=/g.fa,memory=1G,allow_other,suid,x-a=b,uid=7"]
    expected = MountSettings(Show.BOTH, True, 1 << 30, Path("/g.fa"), 3, ("allow_other", "uid=7"))
    assert parse_settings(options, show="both") == expected


def test_notify_reaches_an_abstract_socket_and_survives_a_missing_one(monkeypatch, caplog):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(f"\0fqfs-test-{os.getpid()}")
        monkeypatch.setenv("NOTIFY_SOCKET", f"@fqfs-test-{os.getpid()}")
        notify("READY=1")
        assert listener.recv(64, socket.MSG_DONTWAIT) == b"READY=1"
    notify("READY=1")
    assert "systemd was not notified" in caplog.text
