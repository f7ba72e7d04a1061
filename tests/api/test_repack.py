import gzip
import itertools
import signal
import subprocess
import sys

import pytest

import fqfs
from fqfs.demo import simulate
from fqfs.fastq.batcher import blocks_of
from support.reads import LEVELS, archive_of, fastq, names_in, texts_of, write_mates

TEXTS = list(simulate.paired_run(simulate.genome(3000), 200))


@pytest.mark.parametrize(("old", "new"), list(itertools.permutations(LEVELS, 2)))
def test_repack_gives_what_compress_would(tmp_path, old, new):
    archive = archive_of(tmp_path, TEXTS, old)
    (direct,) = fqfs.compress(sorted(tmp_path.glob("*.fastq")), tmp_path / "direct.fqfs", level=new)
    fqfs.repack(archive, level=new)
    assert archive.read_bytes() == direct.read_bytes()


def test_joined_mates_keep_names_times_and_digests(tmp_path):
    paths = [tmp_path / "a_1.fq.gz", tmp_path / "a_2.fq"]
    paths[0].write_bytes(gzip.compress(TEXTS[0]))
    paths[1].write_bytes(TEXTS[1] + b"junk")
    singles = [fqfs.compress(path, level="fast")[0] for path in paths]
    (joined,) = fqfs.repack(singles, tmp_path / "a.fqfs", level="default")
    assert fqfs.info(joined)["members"] == [fqfs.info(single)["members"][0] for single in singles]
    fqfs.verify(joined, paths)


def test_reordered_archives_are_not_joined(tmp_path):
    singles = [fqfs.compress(path, level="fast", reorder=True)[0] for path in write_mates(tmp_path, TEXTS)]
    with pytest.raises(fqfs.UsageError, match="no longer line up"):
        fqfs.repack(singles, tmp_path / "s.fqfs", level="fast")


def test_kill_leaves_the_old_archive_whole(tmp_path):
    archive = archive_of(tmp_path, TEXTS)
    kill = "lambda *_: os.kill(os.getpid(), 9)"
    script = f"import fqfs, os, sys; fqfs.repack(sys.argv[1], level='fast', progress={kill})"
    assert subprocess.run([sys.executable, "-c", script, archive], cwd=tmp_path).returncode == -signal.SIGKILL
    assert texts_of(archive) == TEXTS


def test_copy_with_other_text_is_not_used(tmp_path, monkeypatch):
    archive, other = (
        archive_of(tmp_path, [fastq([b"ACGT"])]),
        archive_of(tmp_path / "other", [fastq([b"ACGA"])]),
    )
    before = archive.read_bytes()
    with fqfs.open(other) as file:
        source = type("Source", (), {"path": other, "readinto": lambda _, buffer, __: file.readinto(buffer)})
        monkeypatch.setattr("fqfs.api.rewrite.blocks_of", lambda _: blocks_of([source()]))
        with pytest.raises(fqfs.MismatchError, match="changed byte 7"):
            fqfs.repack(archive, level="fast")
    assert archive.read_bytes() == before
    assert names_in(tmp_path) == ["other", "s.fqfs", "s_R1.fastq"]
