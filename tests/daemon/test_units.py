import re
import shlex
import subprocess

import pytest

from fqfs.daemon.config import Config
from fqfs.daemon.units import UNITS, next_steps
from fqfs.fusefs.server import _refusal
from support.mounting import DEADLINE, detach, eventually, need_fuse
from support.parts import FQFS, ROOT, error_line, fqfs, tool
from support.watching import gz, reads


@pytest.fixture
def units(site):
    """The units, installed for a site whose paths need quoting."""
    site.archives, site.mountpoint = site.root / "100% archive", site.root / "fast q"
    site.mountpoint.mkdir()
    site.configure({"path": str(site.sources)}, archive_dir=str(site.archives), originals="delete")
    (site.root / "etc").mkdir()
    site.config = site.config.rename(site.root / "etc/fqfs.yaml")
    fqfs("install", "--root", site.root)
    return site.root / "etc/systemd/system"


def command_of(unit, key, site):
    (line,) = re.findall(f"(?m)^{key}=-?(.*)", unit.read_text())
    line = line.replace("%%", "%").replace("$$", "$").replace(" /etc/fqfs.yaml", f" {site.config}")
    return shlex.split(line)


def analyze(*arguments):
    return subprocess.run([tool("systemd-analyze"), *arguments], capture_output=True, text=True, check=False)


def test_shipped_and_installed_units_verify_cleanly(units):
    for folder in (ROOT / "systemd", units):
        done = analyze("verify", *(folder / name for name in UNITS))
        assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_the_watcher_is_hardened_and_the_mount_is_visible():
    report = analyze("security", "--offline=true", ROOT / "systemd/fqfs-watch.service").stdout
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1]) <= 3.0
    mount = (ROOT / "systemd/fqfs-mount.service").read_text()
    assert not re.search("(?m)^(Private|Protect|ReadWrite|NoNew|SystemCall|Restrict)", mount)
    assert not re.search("(?m)^MemoryDeny", (ROOT / "systemd/fqfs-watch.service").read_text())


def test_a_fresh_install_writes_the_example_and_the_user(tmp_path):
    fqfs("install", "--root", tmp_path, "--executable", "/usr/bin/fqfs")
    assert (tmp_path / "etc/fqfs.yaml").read_bytes() == (ROOT / "etc/fqfs.yaml").read_bytes()
    unit = (tmp_path / "etc/systemd/system/fqfs-watch.service").read_text()
    assert "\nExecStart=/usr/bin/fqfs watch" in unit and "\nReadWritePaths=/srv/fqfs/archive\n" in unit
    dry_run = [tool("systemd-sysusers"), "--root", tmp_path, "--dry-run"]
    assert b"Creating user 'fqfs'" in subprocess.run(dry_run, capture_output=True, check=True).stderr


def test_a_changed_unit_is_replaced_only_with_force_and_the_configuration_never(site, units):
    unit, config = units / "fqfs-watch.service", site.config.read_bytes()
    assert fqfs("install", "--root", site.root).stdout == b""
    unit.write_text("mine")
    assert "Use -f" in error_line("install", "--root", site.root)
    fqfs("install", "--root", site.root, "-f")
    assert f'ReadWritePaths="{site.root}/100%% archive" -{site.sources}\n' in unit.read_text()
    assert site.config.read_bytes() == config


def test_the_units_own_commands_work(site, units):
    need_fuse()
    watch, mount, verify = (units / name for name in UNITS[:3])
    site.put("s.fq.gz", gz(reads(50)))
    assert command_of(watch, "ExecStart", site)[0] == FQFS
    with site.watched(
        command=command_of(watch, "ExecStart", site), env={"WATCHDOG_USEC": "2000000"}
    ) as daemon:
        site.expect(daemon, b"WATCHDOG=1")
        subprocess.run(command_of(watch, "ExecReload", site), env={"MAINPID": str(daemon.pid)}, check=True)
        site.expect(daemon, b"READY=1")
        daemon.messages.close()
        eventually(lambda: site.shown() == ["s.fqfs"])
    try:
        for stop in ("kill", "terminate"):  # the second start finds a dead mount point
            subprocess.run(command_of(mount, "ExecStartPre", site), check=False)
            with site.watched(command=command_of(mount, "ExecStart", site)) as process:
                assert (site.mountpoint / "s.fq.gz").read_bytes() == gz(reads(50))
                getattr(process, stop)()
                process.wait(DEADLINE)
    finally:
        detach(site.mountpoint)
    assert subprocess.run(command_of(verify, "ExecStart", site), check=False).returncode == 0
    with (site.archives / "s.fqfs").open("r+b") as file:
        file.seek(200)
        file.write(b"rot!")
    assert subprocess.run(command_of(verify, "ExecStart", site), check=False).returncode == 1


def test_the_printed_steps_leave_an_existing_folder_alone(site, units):
    site.archives.mkdir()
    site.archives.chmod(0o2750)
    steps = fqfs("install", "--root", site.root).stderr.decode().splitlines()
    making = [step for step in steps if "install -d" in step]
    subprocess.run("\n".join(making), shell=True, check=True)
    assert (len(making), site.archives.stat().st_mode & 0o7777) == (2, 0o2750)


def test_a_disk_that_fails_at_boot_leaves_no_unit_down_for_good():
    for name in UNITS[:2]:
        unit = (ROOT / "systemd" / name).read_text()
        assert not re.search("(?m)^(Requires|BindsTo|Condition)", unit)
        assert "\nStartLimitIntervalSec=0\n" in unit and "\nRestart=on-failure\n" in unit


def test_where_apparmor_confines_fusermount_its_rule_is_the_remedy(tmp_path, monkeypatch):
    def remedies():
        refusal = _refusal("fusermount3: mount failed: Permission denied", tmp_path)
        return str(refusal), "\n".join(next_steps(Config(tmp_path, mountpoint=tmp_path)))

    monkeypatch.setattr("fqfs.util.mounts._APPARMOR_PROFILE", profile := tmp_path / "fusermount3")
    assert not any("apparmor_parser" in text for text in remedies())
    profile.touch()
    assert all(f'umount "{tmp_path}/",' in text and "apparmor_parser -r" in text for text in remedies())
