"""One writer, several pipes."""

import os
import threading
import tracemalloc

import pytest

import fqfs
from fqfs.demo import simulate
from fqfs.fastq.input import pipes
from support.reads import texts_of

TEXTS = list(simulate.paired_run(simulate.genome(5000), 1500))


def written_in_turn(folder, contents):
    """Return named pipes, each of which is opened only once the one before is closed."""
    paths = [folder / name for name in contents]
    for path in paths:
        os.mkfifo(path)

    def write():
        for path in paths:
            path.write_bytes(contents[path.name])

    threading.Thread(target=write, daemon=True).start()
    return paths


@pytest.fixture(autouse=True)
def little_room(monkeypatch):
    monkeypatch.setattr(pipes, "_IN_MEMORY", 200_000)
    monkeypatch.setattr(pipes, "_PATIENCE", 10)


@pytest.mark.parametrize("options", [{"level": "fast"}, {}, {"verify": True}, {"exact_gzip": True}])
def test_the_last_mate_may_come_first_and_whole(tmp_path, options):
    paths = written_in_turn(tmp_path, {"s_R2.fastq": TEXTS[1], "s_R1.fastq": TEXTS[0]})
    (archive,) = fqfs.compress(paths, **options)
    assert texts_of(archive) == TEXTS
    for path in paths:
        path.unlink()
    fqfs.verify(archive, written_in_turn(tmp_path, {"s_R2.fastq": TEXTS[1], "s_R1.fastq": TEXTS[0]}))


def test_pipes_of_several_archives_are_drained_though_one_is_bad(tmp_path):
    contents, errors = {"c.fq": TEXTS[0], "a.fq": b">a\nACGT\n" * 400_000, "b.fq": TEXTS[1]}, []
    archives = fqfs.compress(written_in_turn(tmp_path, contents), on_error=errors.append)
    assert [texts_of(archive) for archive in archives] == [TEXTS[1:], TEXTS[:1]]
    assert [error.path.name for error in errors] == ["a.fq"]


def test_skew_costs_no_memory(tmp_path):
    early, buffer, read = TEXTS[0] * 20, bytearray(50_000), 0
    paths = written_in_turn(tmp_path, {"early": early, "late": b"x"})
    tracemalloc.start()
    with pipes.Pipes(paths, tmp_path) as opened:
        assert opened.open(paths[1]).readinto(buffer) == 1
        while size := opened.open(paths[0]).readinto(buffer):
            assert buffer[:size] == early[read : read + size]
            read += size
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert read == len(early) > 5 * peak


def test_one_pipe_is_not_read_as_two_files(tmp_path):
    os.mkfifo(tmp_path / "a.fq")
    (tmp_path / "b.fq").symlink_to("a.fq")
    with pytest.raises(fqfs.UsageError, match="twice"):
        fqfs.compress([tmp_path / "a.fq", tmp_path / "b.fq"])
