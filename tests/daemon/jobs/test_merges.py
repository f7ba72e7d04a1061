from contextlib import nullcontext
from functools import partial
from types import SimpleNamespace

import pytest

import fqfs
from fqfs.daemon.jobs.plan import FinishJob
from fqfs.daemon.store.catalog import read_known
from fqfs.daemon.watch.review import Moment
from support.lanes import BATCH, batch_name, batches_of, lane_name, lanes_of
from support.mounting import eventually, mounted
from support.reads import fastq
from support.shares import share
from support.watching import Stepper, gz, reads, texts_in

BUNDLE = "liver_S1.fqfs"
DELETING = {"originals": "delete", "retire_after": 0}


def lanes(count, seed=0, **naming):
    return lanes_of([reads(10 * count, seed, mate) for mate in (1, 2)], count, **naming)


def put(site, files):
    for name, data in files.items():
        site.put(name, data)


def bundling(site, **settings):
    return Stepper(site, bundle=True, level="fast", **settings)


def merged(daemon, site, count=1):
    """The pause before a merge is on the wall clock."""
    eventually(lambda: daemon.settle() and len(site.shown()) == count)
    return daemon.settle()


def test_lanes_that_come_together_are_written_once(site):
    put(site, files := lanes(4))
    daemon = bundling(site).settle()
    assert site.holds({BUNDLE: files})
    assert (len(daemon.jobs), bundling(site).settle().jobs) == (1, [])


@pytest.mark.parametrize("settings", [{}, DELETING])
def test_a_late_lane_and_a_late_mate_join_their_bundle(site, settings):
    files = lanes(4)
    late = {name: files[name] for name in (lane_name(2), lane_name(2, 2))}
    mate = {lane_name(3, 2): files[lane_name(3, 2)]}
    put(site, {name: text for name, text in files.items() if name not in late | mate})
    daemon = bundling(site, **settings).settle()
    for more in (late, mate):
        put(site, more)
        merged(daemon, site)
    assert site.holds({BUNDLE: files})
    assert fqfs.info(site.archives / BUNDLE)["sets"] == [2] * 4
    assert (site.aside(), daemon.problems(), bool(site.left())) == ([], [], not settings)


@pytest.fixture(params=[0, -86_400, 86_400])
def any_archive_clock(request, site):
    skew = request.param
    with share(site.root / "server", site.archives, "nfs", skew=skew) if skew else nullcontext():
        yield


@pytest.mark.usefixtures("any_archive_clock")
def test_batches_that_keep_coming_are_readable_and_cost_linear_work(site, monkeypatch):
    files, daemon = batches_of(reads(24), 12), bundling(site)
    with monkeypatch.context() as patch:
        for name, text in files.items():
            arrival = site.put(name, text).stat().st_ctime
            patch.setattr("fqfs.daemon.watch.review.time", SimpleNamespace(time=partial(float, arrival)))
            daemon.run(150)
            assert any(name in read_known(site.archives / archive).by_name for archive in site.shown())
    merged(daemon, site)
    assert site.holds({f"{BATCH}.fqfs": files})
    assert sum(len(job.names) for job in daemon.jobs) == 2 * len(files)


def test_a_rewritten_lane_supersedes_only_itself(site):
    put(site, old := lanes(3))
    daemon = bundling(site, **DELETING).settle()
    new = {name: text for name, text in lanes(3, seed=1).items() if "L002" in name}
    put(site, new)
    daemon.settle()
    assert site.holds({BUNDLE: old | new})
    assert site.aside() == [{name: old[name] for name in new}]
    written = fqfs.restore(site.sources, site.root / "out", archive_dir=site.archives)
    assert sorted(path.read_bytes() for path in written) == sorted([*old.values(), *new.values()])


def test_a_lane_is_never_paired_with_an_earlier_demultiplexing(site):
    put(site, old := lanes(3))
    daemon = bundling(site, **DELETING).settle()
    put(site, new := {lane_name(2): reads(7, seed=1)})
    daemon.settle().settle()
    left_over = {lane_name(2, 2): old.pop(lane_name(2, 2))}
    assert site.holds({BUNDLE: old | new, "liver_S1_L002_R2_001.fqfs": left_over})


def test_other_samples_and_other_access_stay_apart(site):
    files, other = lanes(4), lanes(2, sample="liver_S2")
    put(site, files | other)
    for mate in (1, 2):
        (site.sources / lane_name(4, mate)).chmod(0o600)
    daemon = bundling(site).settle()
    for name, text in lanes(4, seed=1).items():
        if "L003" in name:
            site.put(name, text).chmod(0o640)
    daemon.settle().settle()
    assert {name: fqfs.info(site.archives / name)["sets"] for name in site.shown()} == {
        BUNDLE: [2, 2],
        "liver_S1_L003_001.fqfs": [2],
        "liver_S1_L004_001.fqfs": [2],
        "liver_S2.fqfs": [2, 2],
    }


def test_links_keep_their_bytes_through_bundling(site):
    files = {name: gz(text) for name, text in lanes(3, suffix=".fastq.gz").items()}
    put(site, files)
    daemon = Stepper(site, level="fast", originals="link", retire_after=0)
    with mounted(site.archives, site.mountpoint):
        daemon.settle()
        assert len(site.shown()) == 3
        daemon.reconfigure(bundle=True)
        merged(daemon, site)
        assert all(path.is_symlink() for path in site.left())
        assert {path.name: path.read_bytes() for path in site.left()} == files
        assert not fqfs.check(archive_dir=site.archives, deep=True).problems


def test_a_bundle_is_read_once_to_retire_all_its_files(site, monkeypatch):
    readings = []
    monkeypatch.setattr("fqfs.daemon.jobs.retiring.retire.is_proved", lambda *_: readings.append(1))
    put(site, batches_of(reads(20), 10))
    bundling(site, **DELETING).settle()
    assert (site.left(), len(readings)) == ([], 1)


def test_a_bad_batch_holds_up_no_other(site):
    files = batches_of(reads(20), 5)
    put(site, files | {batch_name(2): b"no FASTQ\n"})
    daemon = merged(bundling(site), site)
    del files[batch_name(2)]
    assert site.holds({f"{BATCH}.fqfs": files})
    assert len(daemon.problems()) == 1


def test_a_damaged_archive_is_left_out_of_the_merge(site):
    put(site, files := lanes(3))
    daemon = Stepper(site, level="fast", **DELETING).settle()
    with (site.archives / "liver_S1_L002_001.fqfs").open("r+b") as file:
        file.seek(200)
        file.write(b"damage")
    daemon.reconfigure(bundle=True)
    merged(daemon, site, 2)
    assert texts_in(site.archives / BUNDLE) == {
        name: text for name, text in files.items() if "L002" not in name
    }
    assert any("L002" in problem and "damaged" in problem for problem in daemon.problems())
    assert sum(isinstance(job, FinishJob) and job.is_merge for job in daemon.jobs) == 2


@pytest.mark.parametrize("settings", [{}, DELETING])
def test_a_merge_that_was_killed_is_completed(site, settings):
    put(site, files := lanes(3))
    daemon = Stepper(site, level="fast", **settings).settle()
    kept = {name: (site.archives / name).read_bytes() for name in site.shown()}
    daemon.reconfigure(bundle=True)
    merged(daemon, site)
    for name, data in kept.items():
        (site.archives / name).write_bytes(data)
    daemon = merged(bundling(site, **settings), site)
    assert site.holds({BUNDLE: files})
    assert len(daemon.ledger.files) == len(files)
    assert site.aside() == []


def test_a_merge_of_retired_files_is_not_started_twice(site):
    put(site, lanes(2))
    daemon = Stepper(site, level="fast", **DELETING).settle()
    daemon.reconfigure(bundle=True)
    (folder,), started = daemon.tree.folders.values(), []
    for _ in range(2):
        folder.is_stale = True
        folder.look(Moment(daemon.config, daemon.now))
        started.append(folder.start_job(lambda _: True))
    assert started[0].is_merge and started[1] is None


def test_a_bundle_keeps_its_lanes_when_the_setting_is_turned_off(site):
    put(site, files := lanes(3))
    bundling(site).settle()
    put(site, new := {name: text for name, text in lanes(3, seed=1).items() if "L001" in name})
    Stepper(site, level="fast").settle()
    assert site.holds({BUNDLE: files | new})


def test_a_late_file_finds_its_retired_mate_by_its_reads(site):
    counted = fastq([b"ACGT"] * 3)
    put(site, {"x.left.fastq": reads(9), "a.fastq": counted, "b.fastq": counted})
    daemon = bundling(site, **DELETING).settle()
    site.put("x.right.fastq", reads(9, mate=2))
    daemon.settle()
    pair = {"x.left.fastq": reads(9), "x.right.fastq": reads(9, mate=2)}
    assert site.holds({"x.fqfs": pair, "a.fqfs": {"a.fastq": counted}, "b.fqfs": {"b.fastq": counted}})
