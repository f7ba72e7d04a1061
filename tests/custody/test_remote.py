"""A copy of the archive folder in a bucket, after the loss of the folder itself."""

import json
import os
import shutil
import time

import pytest

import fqfs
from fqfs.custody.layout import LEDGER
from fqfs.custody.remote import consult_remote
from fqfs.fusefs.filesystem import KERNEL_SECONDS
from fqfs.storage import located
from fqfs.storage.failures import ColdError
from support import s3 as faults
from support.mounting import eventually, mounted, tmpfs
from support.parts import error_line
from support.parts import fqfs as run
from support.users import EVERYONE, GROUP, INSTRUMENT, need_root, readers
from support.watching import DELETE, Stepper, gz, reads

FILES = {"run/a.fq.gz": gz(reads(5, 1)), "run/b.fq.gz": gz(reads(5, 2)), "run/Sheet.csv": b"a,b\n"}


@pytest.fixture
def stepper(site):
    for name, data in FILES.items():
        site.put(name, data)
    if not os.geteuid():
        os.chown(site.sources / "run/a.fq.gz", INSTRUMENT, GROUP)
    (site.sources / "run/a.fq.gz").chmod(0o640)
    return Stepper(site, also_copy=["*.csv"], **DELETE).settle()


@pytest.fixture
def copy(site, stepper, s3):
    url = s3.put_folder(site.archives, "copy")
    shutil.rmtree(site.archives)
    s3.take_requests()
    return url


def retired_path(site, stepper, name):
    (record,) = (record for record in stepper.ledger.all_files() if record.name == name)
    return site.mountpoint / ".retired" / record.id / name


def test_restore_and_status_work_from_it_and_write_nothing_to_it(site, copy, s3):
    shutil.rmtree(site.sources / "run")
    s3.put("copy/moved/by-hand.fqfs", s3.get("copy/run/b.fqfs"))
    s3.remove("copy/run/b.fqfs")
    told = json.loads(run("status", site.sources / "run/b.fq.gz", "--archive-dir", copy, "--json").stdout)
    (file,) = told["files"]
    assert (file["archive"], file["events"][-1]["event"]) == (f"{copy}/moved/by-hand.fqfs", "retired")
    run("restore", site.sources / "run", "--archive-dir", copy)
    assert {name: (site.sources / name).read_bytes() for name in FILES} == FILES
    assert {(site.sources / name).stat().st_mtime for name in FILES} == {1.7e9}
    assert (site.sources / "run/a.fq.gz").stat().st_mode & 0o777 == 0o640
    assert {request.method for request in s3.take_requests()} == {"GET", "HEAD"}


def test_a_cold_archive_is_not_called_lost_and_costs_no_other_file(site, copy, s3, tmp_path):
    s3.fail(**faults.COLD, where="a.fqfs")
    errors = []
    written = fqfs.restore(site.sources / "run", tmp_path, archive_dir=copy, on_error=errors.append)
    assert sorted(path.name for path in written) == ["Sheet.csv", "b.fq.gz"]
    assert [type(error) for error in errors] == [ColdError]


def test_status_fails_for_a_file_that_the_copy_lacks_and_for_a_wrong_prefix(site, copy, s3):
    s3.remove("copy/run/a.fqfs")
    assert b"the copy has no archive" in run("status", site.sources, "--archive-dir", copy, status=1).stdout
    assert "no ledger" in error_line("status", site.sources, "--archive-dir", f"{copy}/run")


def test_only_the_new_lines_of_a_ledger_are_fetched(site, stepper, s3, monkeypatch):
    monkeypatch.setattr("fqfs.custody.remote._OVERLAP", 100)
    ledger, size = (
        consult_remote(located(s3.put_folder(site.archives, "copy"))),
        (site.archives / LEDGER).stat().st_size,
    )
    site.put("run/c.fq.gz", gz(reads(5, 3)))
    stepper.settle()
    s3.put_folder(site.archives, "copy")
    s3.take_requests()
    ledger.refresh()
    assert ledger.files.keys() == stepper.ledger.files.keys()
    assert sum(request.sent for request in s3.take_requests()) == len(s3.get(f"copy/{LEDGER}")) - size + 100


def test_its_mount_serves_retired_files_to_the_same_people(site, stepper, copy, s3):
    need_root()
    s3.put("copy/run/unrecorded.txt", b"x")
    with mounted(copy, site.mountpoint, "-o", "allow_other") as mount:
        for name, people in {"a.fq.gz": {"instrument", "colleague"}, "b.fq.gz": EVERYONE}.items():
            link = retired_path(site, stepper, name)
            assert link.read_bytes() == FILES[f"run/{name}"]
            assert readers(link) == readers(mount.path / "run" / name) == people
        assert readers(mount.path / "run/unrecorded.txt") == set()
        assert mount.log() == []


def test_it_is_not_mounted_without_its_ledger(site, copy, s3):
    s3.fail(**faults.COLD, where=LEDGER)
    site.mountpoint.mkdir()
    assert "cold tier" in error_line("mount", copy, site.mountpoint)


def test_a_local_mount_follows_a_disk_that_comes_late_or_is_replaced(site, stepper):
    need_root()
    link, disk = retired_path(site, stepper, "a.fq.gz"), site.root / "disk"
    disk.mkdir()
    with mounted(disk, site.mountpoint, "-o", "allow_other") as mount:
        assert not link.exists()
        with tmpfs(disk, "4m"):
            shutil.copytree(site.archives, disk, dirs_exist_ok=True)
            eventually(link.exists)
            assert (link.read_bytes(), readers(link)) == (FILES["run/a.fq.gz"], {"instrument", "colleague"})
        eventually(lambda: not link.exists() and not list(mount.path.iterdir()))
        disk.rmdir()
        time.sleep(KERNEL_SECONDS)  # so that the mount would be asked, were it to look at its own top
        site.archives.rename(disk)
        eventually(link.exists)
        assert (mount.path / "run/b.fq").read_bytes() == reads(5, 2)
        assert mount.log() == []
