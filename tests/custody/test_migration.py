"""Today's daemon takes over a folder that format 1's daemon really wrote."""

import time

import fqfs
from support.mounting import eventually, mounted
from support.users import open_folder
from support.watching import LINK, Site, Stepper, append, gz, reads

FIRST, SECOND, DELETED, KEPT = (gz(reads(20, seed).replace(b"@SIM", b"@S%d" % seed)) for seed in range(4))


def test_its_audit_log_links_and_live_archives_are_taken_over(release):
    def once(**settings):
        site.configure(quiet_period=0, **settings)
        release.run("watch", "--config", site.config, "--once")

    with open_folder() as root:
        site = Site(root)
        deleted = site.put("old/d.fq.gz", DELETED)
        once(originals="delete", retire_after=0)
        deleted.parent.rmdir()
        site.put("run/fastq/s.fq.gz", FIRST)
        once(**LINK)
        first = (site.sources / "run/fastq").rename(site.sources / "run/fastq.v1") / "s.fq.gz"
        time.sleep(2)  # its audit log has whole seconds
        second = site.put("run/fastq/s.fq.gz", SECOND)
        once(**LINK)
        (copy_of_link := root / "copy").symlink_to(second.readlink())
        site.put("run/k.fq.gz", KEPT)
        once()
        site.configure({"markers": ["done"]})
        site.put("live/g.fq", b"")
        with site.watched(command=[*release.command, "watch", "--config", site.config], env=release.env):
            eventually(lambda: site.count("waiting") == 1)
            append(site.sources / "live/g.fq", reads(9))
            eventually(lambda: site.live_text("live/g.fq") == reads(9))
        audit = (site.archives / ".fqfs-audit.jsonl").read_bytes()

        # The commands work from the audit log alone, and write nothing.
        assert site.count("retired") == 3 and site.has_problem("only copy")
        (restored,) = fqfs.restore(deleted, root / "out", archive_dir=site.archives)
        assert restored.read_bytes() == DELETED

        with mounted(site.archives, site.mountpoint, "--show", "original"):
            assert first.read_bytes() == SECOND  # that release's fault
            append(site.sources / "live/g.fq", reads(3))
            daemon = Stepper(site, originals="link").flush()
            assert site.live_text("live/g.fq") == reads(9) + reads(3)
            assert daemon.settle().problems() == []
            assert [link.read_bytes() for link in (first, second, copy_of_link)] == [FIRST, SECOND, SECOND]
            (site.sources / "run").rename(site.sources / "renamed")
            daemon.settle()
            assert (
                copy_of_link.read_bytes() == (site.sources / "renamed/fastq/s.fq.gz").read_bytes() == SECOND
            )
            checked = fqfs.check(archive_dir=site.archives, deep=True)
            assert (checked.files, checked.problems) == (5, [])
        assert (site.archives / ".fqfs-audit.jsonl").read_bytes() == audit
        (site.archives / "old/d.fqfs").unlink()
        assert site.has_problem(f"{deleted}: fqfs removed this original")
