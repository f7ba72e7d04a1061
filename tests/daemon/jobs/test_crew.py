import os
import signal
from dataclasses import replace
from pathlib import Path

from fqfs.daemon.config import Config, Watch
from fqfs.daemon.jobs.crew import may_start, threads_for
from fqfs.daemon.jobs.plan import FinishJob
from fqfs.daemon.store.paths import Place
from fqfs.util.stamps import Stamp
from support.mounting import eventually
from support.watching import DELETE, gz, reads

GB = 1 << 30
SERVER = Config(Path("archive"), threads=64, jobs=None, memory=16 * GB)


def job(size, config=SERVER):
    return FinishJob(config, Place(Path(), Watch(Path())), "s.fqfs", ("s",), {"s": Stamp(size, 0, 0, 0)})


def started(size, running, config, memory):
    count = len(running)
    while may_start(job(size, config), running, config, memory):
        running.append(job(size, config))
    return len(running) - count


def test_memory_limits_the_genomes_and_a_small_sample_still_starts():
    running = []
    assert started(40 * GB, running, SERVER, 256 * GB) == 12
    assert started(1 << 20, running, SERVER, 256 * GB) > 10
    small_machine, running = replace(SERVER, threads=1), []
    assert [started(size, running, small_machine, 2 * GB) for size in (40 * GB, 1 << 20)] == [1, 1]


def test_genomes_leave_a_place_free_and_one_job_is_one_job():
    assert started(40 * GB, [], replace(SERVER, jobs=4), 4096 * GB) == 3
    assert [started(size, [], replace(SERVER, jobs=1), 4096 * GB) for size in (40 * GB, 1)] == [1, 1]


def test_a_lone_job_gets_every_core_and_a_genome_never_just_one():
    crowd = [job(1)] * 60
    assert [
        threads_for(job(size), running, SERVER) for size, running in ((1, []), (1, crowd), (40 * GB, crowd))
    ] == [
        64,
        1,
        8,
    ]


def test_other_samples_are_finished_and_retired_while_one_job_is_stuck(site, mates):
    files = {
        f"run/s{number}_R{mate}.fq.gz": gz(reads(20, number, mate)) for number in range(8) for mate in (1, 2)
    }
    site.put("run/big.fq", mates[0] * 10)
    with site.watched(jobs=3, **DELETE) as daemon:
        eventually(lambda: any(site.archives.glob("run/.*.fqfs-partial")))
        (worker,) = map(int, Path(f"/proc/{daemon.pid}/task/{daemon.pid}/children").read_text().split())
        os.kill(worker, signal.SIGSTOP)
        try:
            for name, data in files.items():
                site.put(name, data)
            eventually(lambda: site.count("retired") == len(files))
            assert "run/big.fqfs" not in site.shown()
        finally:
            os.kill(worker, signal.SIGCONT)
        eventually(lambda: site.count("retired") == len(files) + 1)
    assert (site.left("run"), len(site.audit()), site.status()["problems"]) == ([], len(files) + 1, [])
