"""Access stays the same, with a daemon and a mount that cannot chown."""

import os
import shutil
import struct
import subprocess

import pytest

import fqfs
from fqfs.util import access
from support.mounting import eventually, mounted
from support.users import (
    CUSTOMER,
    EVERYONE,
    GROUP,
    INSTRUMENT,
    STRANGER,
    need_root,
    readers,
    setfacl,
    unprivileged,
)
from support.watching import DELETE, LINK, Stepper, gz, reads


@pytest.fixture(autouse=True)
def root():
    need_root()


def deliver(site, name, mode=0o644, folder_mode=0o775):
    path = site.put(name, gz(reads(5, seed=len(name))))
    for made, wanted in ((path, mode), (path.parent, folder_mode)):
        os.chown(made, INSTRUMENT, GROUP)
        made.chmod(wanted)
    return path


def stays(paths, expected):
    """The kernel trusts what it was told for a second."""
    eventually(lambda: all(readers(path) == expected for path in paths))


def test_owner_group_mode_and_acls_are_kept_and_followed_without_privileges(site):
    def once():
        subprocess.run([*unprivileged("lease"), "watch", "--config", site.config, "--once"], check=True)

    acl, denied, mate = (deliver(site, f"run/{name}.fq.gz", 0o600) for name in ("a_R1", "b", "a_R2"))
    setfacl(acl, f"u:{CUSTOMER}:r,u:0:r")
    setfacl(denied, f"u:{STRANGER}:-,g::r,o::r")
    mate.chmod(0o640)
    site.configure(quiet_period=0)
    once()
    denied.chmod(0o644)
    setfacl(denied, f"u:{CUSTOMER}:-")
    before = {path: readers(path) for path in (acl, denied, mate)}
    assert before[acl] == {"instrument", "customer"} and before[denied] == {"instrument", "colleague"}
    site.configure(quiet_period=0, **LINK)
    with mounted(site.archives, site.mountpoint, "-o", "allow_other", fqfs=unprivileged("sys_admin")):
        once()
        for path, expected in before.items():
            assert path.is_symlink() and path.stat().st_uid == INSTRUMENT
            stays([path, path.readlink(), site.mountpoint / "run" / path.name], expected)
        assert readers(site.archives / "run/a.fqfs") == {"instrument"}
        assert readers(site.archives / "run/b.fqfs") == before[denied]
        (site.sources / "run").rename(site.sources / "sold")
        (site.sources / "sold").chmod(0o770)
        once()
        link = site.sources / "sold" / acl.name
        stays([link.readlink(), site.mountpoint / "sold" / acl.name], {"instrument"})
        setfacl(site.sources / "sold", f"u:{CUSTOMER}:x")
        once()
        stays([link, link.readlink(), site.mountpoint / "sold" / acl.name], before[acl])


@pytest.mark.parametrize("closed", ["lab", "lab/sequencer", "lab/sequencer/run"])
@pytest.mark.parametrize("name", ["", "novaseq"])
def test_every_folder_above_a_file_counts_the_watched_one_and_higher_too(site, mount, closed, name):
    site.sources = site.root / "lab/sequencer"
    path = deliver(site, "run/s.fq.gz")
    daemon = Stepper(site, {"path": "lab/sequencer"} | ({"name": name} if name else {}), **LINK).settle()
    ways = [path.readlink(), site.mountpoint / name / "run/s.fq", site.archives / name / "run/s.fqfs"]
    stays(ways, EVERYONE)
    os.chown(site.root / closed, 0, GROUP)
    (site.root / closed).chmod(0o750)
    daemon.settle()
    stays(ways, {"instrument", "colleague"})


def test_a_new_folder_under_an_old_name_opens_nothing(site, mount):
    deliver(site, "run/secret.fq.gz", folder_mode=0o700)
    daemon = Stepper(site, **DELETE).settle()
    shutil.rmtree(site.sources / "run")
    deliver(site, "run/public.fq.gz")
    daemon.settle()
    stays([site.mountpoint / "run/public.fq", site.archives / "run/public.fqfs"], EVERYONE)
    stays([site.mountpoint / "run/secret.fq", site.archives / "run/secret.fqfs"], {"instrument"})
    for output in (site.root / "out", None):
        (restored,) = fqfs.restore(site.sources / "run/secret.fq.gz", output, archive_dir=site.archives)
        assert readers(restored) == {"instrument"}


def test_a_closed_archive_folder_shuts_no_one_out_of_the_mount(site):
    path = deliver(site, "run/s.fq.gz", 0o640)
    site.archives.mkdir(0o700)
    fqfs.compress(site.put(".other.fq", reads(1)), site.archives / "other.fqfs")
    with mounted(site.archives, site.mountpoint, "-o", "allow_other"):
        Stepper(site, **LINK).settle()
        stays([path, site.mountpoint / "run/s.fq"], {"instrument", "colleague"})
        stays([site.mountpoint / ".other.fq"], set())


def test_a_link_that_a_user_makes_does_not_move_a_file_out_of_its_folder(site, mount):
    path, daemon = deliver(site, "private/s.fq.gz", folder_mode=0o700), Stepper(site, **LINK).settle()
    target, bait = path.readlink(), site.sources / "s.fq.gz"
    path.unlink()
    bait.symlink_to(target)
    os.lchown(bait, STRANGER, STRANGER)
    daemon.settle()
    stays([bait], {"instrument"})


@pytest.mark.parametrize("cause", ["allow_other", "chmod a+x", "NFSv4", "different groups"])
def test_an_original_is_kept_where_the_mount_cannot_give_the_same_access(site, monkeypatch, cause):
    site.sources, site.mountpoint = site.root / "lab/sequencer", site.root / "admin/fastq"
    path, options = deliver(site, "run/s.fq.gz"), [] if cause == "allow_other" else ["-o", "allow_other"]
    (site.root / "admin").mkdir(0o700 if cause == "chmod a+x" else 0o755)
    if cause == "NFSv4":
        acl = struct.pack(">5I", 1, 0, 0, 1, 7) + b"bob@lab\0"
        real = access.attribute_of
        monkeypatch.setattr(
            access, "attribute_of", lambda file, name: acl if "nfs4" in name else real(file, name)
        )
    for folder, group in (("lab", GROUP), ("lab/sequencer", CUSTOMER)) if cause == "different groups" else ():
        os.chown(site.root / folder, 0, group)
        (site.root / folder).chmod(0o750)
    daemon = Stepper(site, {"path": "lab/sequencer"}, **(DELETE if cause == "different groups" else LINK))
    with mounted(site.archives, site.mountpoint, *options):
        (problem,) = daemon.settle().problems()
    assert cause in problem and "so it is kept" in problem and not path.is_symlink() and path.exists()


def test_a_mount_of_any_archives_enforces_their_acls(site):
    path = deliver(site, "s.fq.gz", 0o600)
    setfacl(path, f"u:{CUSTOMER}:r")
    fqfs.compress(path)
    with mounted(site.sources, site.mountpoint, "-o", "allow_other"):
        assert readers(site.mountpoint / "s.fq") == readers(site.mountpoint / "s.fq.gz") == readers(path)
