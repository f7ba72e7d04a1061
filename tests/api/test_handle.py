"""Open archives through forks, pickles, and being replaced from another host."""

import io
import multiprocessing
import pickle
from itertools import islice

import pytest

import fqfs
from fqfs.demo import simulate
from support.reads import archive_of, records_of, write_mates
from support.shares import share

TEXTS = [text * 12 for text in simulate.paired_run(simulate.genome(5000), 2000)]  # about eight blocks
RECORDS = 24_000


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return archive_of(tmp_path_factory.mktemp("handle"), TEXTS)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_everything_goes_on_where_it_was_in_a_forked_child(path):
    with fqfs.Archive(path, threads=2) as archive, fqfs.open(path, member="s_R2.fastq", threads=2) as file:
        records, batches = archive.records("s_R1.fastq"), archive.batches("s_R1.fastq")
        head, names, first = file.read(2_500_000), [one.name for one in islice(records, 10)], next(batches)

        def finish():
            assert head + file.read() == TEXTS[1]
            all_names = [line[1:].decode() for line in TEXTS[0].splitlines()[::4]]
            assert names + [one.name for one in records] == all_names
            assert len(first) + sum(map(len, batches)) == RECORDS
            assert archive.open("s_R1.fastq").read() == TEXTS[0]

        (child := multiprocessing.get_context("fork").Process(target=finish, daemon=True)).start()
        child.join(60)
        assert child.exitcode == 0
        finish()


def test_pickled_copies_read_on_from_any_folder(path, monkeypatch):
    monkeypatch.chdir(path.parent)
    with fqfs.Archive(path.name) as archive, fqfs.open(path.name, "rt", member="s_R2.fastq") as text:
        line, file = text.readline(), archive.open("s_R1.fastq")
        head = file.read(99)
        pickled, last = pickle.dumps((archive, text, file)), list(archive.records("s_R1.fastq", -1))
    monkeypatch.chdir("/")
    archive, text, file = pickle.loads(pickled)
    assert list(archive.records("s_R1.fastq", -1)) == last
    assert [head + file.read(), (line + text.read()).encode()] == TEXTS


def test_a_pickled_copy_never_reads_other_data(tmp_path):
    with fqfs.Archive(archive_of(tmp_path, [b"@a\nA\n+\nI\n"])) as archive:
        pickled = pickle.dumps(archive)
    archive_of(tmp_path, [b"@a\nC\n+\nI\n"])
    with pytest.raises(fqfs.FileError, match="replaced or removed"):
        pickle.loads(pickled).open().read()


@pytest.mark.parametrize("change", ["repack", "late mate", "other reads"])
def test_reading_outlasts_a_change_from_another_host(tmp_path, change):
    with share(server := tmp_path / "server", tmp_path / "host", "nfs") as host:
        paths = write_mates(server, TEXTS)
        (old,) = fqfs.compress(paths[1], level="fast")

        class Output(io.BytesIO):
            def write(self, data):
                if not self.tell():
                    if change == "other reads":
                        paths[1].write_bytes(TEXTS[0])
                    new = fqfs.compress(
                        paths if change == "late mate" else paths[1], level="fast", force=True
                    )
                    if new != [old]:
                        old.unlink()
                return super().write(data)

        path, output = host / old.name, Output()
        with fqfs.open(path, threads=1) as file, fqfs.Archive(path, threads=1) as archive:
            head, first = file.read(10), next(batches := archive.batches())
            if change == "other reads":
                for read in (lambda: fqfs.cat(path, output, threads=1), file.read, lambda: list(batches)):
                    with pytest.raises(fqfs.FileError, match="replaced or removed"):
                        read()
                return
            fqfs.cat(path, output, records=slice(1, None), threads=1)
            assert output.getvalue() == b"".join(records_of(TEXTS[1])[1:])
            assert head + file.read() == TEXTS[1]
            assert len(first) + sum(map(len, batches)) == RECORDS
