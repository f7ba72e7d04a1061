import logging
import os
import threading

import numpy as np
import pytest

import fqfs
from fqfs.archive import references
from fqfs.codecs.bases.sketch import SIZE, Sketcher, shared_kmers
from fqfs.jit import Strings, padded
from support.lanes import write_files
from support.mounting import mounted
from support.reads import cat, fastq, letters, reverse_complement, stretches
from support.watching import Site, Stepper, gz

GENOMES = {
    "yeast.fa": letters(60_000, 1),
    "fly/genome.fna.gz": letters(60_000, 2),
    "worm.fasta": letters(9000, 3),
}
YEAST, FLY, WORM = GENOMES.values()


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "genomes" / "fly").mkdir(parents=True)
    files = {name: b">chr\n%b\n" % bases for name, bases in GENOMES.items()}
    write_files(
        tmp_path / "genomes", {name: gz(data) if "gz" in name else data for name, data in files.items()}
    )
    (tmp_path / "genomes" / "README").write_text("our genomes")
    return tmp_path / "genomes"


def sample(genome, count=300):
    return fastq(stretches(genome, count, 100))


def chosen(archive):
    return (fqfs.info(archive)["reference"] or {}).get("name")


def sketch_of(bases):
    sketcher = Sketcher()
    sketcher.add(Strings(padded(bases), np.array([0, len(bases)], np.int32)))
    return sketcher.sketch()


def test_sketches_count_shared_kmers_on_either_strand():
    large = letters(3 * SIZE)
    part = reverse_complement(large[:100_020]) + b"N" + letters(50_000, 9)
    assert shared_kmers(sketch_of(large), sketch_of(part)) == pytest.approx(100_000, rel=0.03)
    assert shared_kmers(sketch_of(large), sketch_of(b"ACGT")) == 0


def test_each_sample_gets_the_genome_that_saves_most_or_none(folder, tmp_path, caplog, monkeypatch):
    indexed, build = [], references.build_index
    monkeypatch.setattr(references, "build_index", lambda bases: indexed.append(bases.length) or build(bases))
    unknown = sample(letters(60_000, 4))
    texts = {
        "a.fq": sample(FLY) + sample(WORM, 30),
        "b.fq": sample(YEAST),
        "c.fq": unknown + sample(WORM, 3),
        "d.fq": b"",
    }
    with caplog.at_level(logging.INFO):
        archives = fqfs.compress(write_files(tmp_path, texts), reference=folder, level="fast")
    assert list(map(chosen, archives)) == ["genome.fna.gz", "yeast.fa", None, None]
    assert [cat(archive, reference=folder) for archive in archives] == list(texts.values())
    assert len(WORM) not in indexed
    assert "yeast.fa, which saves most" in caplog.text and "none is used" in caplog.text


def test_a_genome_that_a_deep_sample_assembles_anyway_is_not_used(folder, tmp_path):
    (path,) = write_files(tmp_path, {"deep.fq": sample(WORM[:1000], 20_000)})
    assert chosen(*fqfs.compress(path, reference=folder, level="fast")) is None


def test_a_pipe_and_a_repack_choose_too(folder, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe.fq")
    threading.Thread(target=pipe.write_bytes, args=[sample(YEAST)], daemon=True).start()
    (archive,) = fqfs.compress(pipe, reference=folder, level="fast")
    (plain,) = fqfs.compress(write_files(tmp_path, {"b.fq": sample(FLY)}), level="fast")
    fqfs.repack([archive, plain], level="default", reference=folder)
    assert (chosen(archive), chosen(plain)) == ("yeast.fa", "genome.fna.gz")


def test_readers_find_a_renamed_genome_in_the_folder(folder, tmp_path):
    (archive,) = fqfs.compress(write_files(tmp_path, {"a.fq": sample(YEAST)}), reference=folder, level="fast")
    (folder / "yeast.fa").rename(folder / "fly" / "renamed.fa")
    with mounted(archive, tmp_path / "mount", "--reference", folder):
        assert (tmp_path / "mount" / "a.fq").read_bytes() == sample(YEAST)
    (folder / "fly" / "renamed.fa").unlink()
    with pytest.raises(fqfs.MissingReferenceError, match="has no such file"):
        cat(archive, reference=folder)


def test_a_bad_file_is_passed_over_and_an_empty_folder_refused(folder, tmp_path, caplog):
    paths = write_files(tmp_path, {"a.fq": sample(YEAST)})
    (folder / "proteins.fa").write_text(">p\nMLEQ\n")
    assert chosen(*fqfs.compress(paths, reference=folder, level="fast")) == "yeast.fa"
    assert "proteins.fa" in caplog.text
    (tmp_path / "unmounted").mkdir()
    with pytest.raises(fqfs.MissingReferenceError, match="no reference in this folder"):
        fqfs.compress(paths, reference=tmp_path / "unmounted", force=True)


def test_the_daemon_stores_only_the_references_that_it_uses(folder, tmp_path):
    site = Site(tmp_path)
    site.put("a.fastq", sample(FLY))
    site.put("b.fastq", sample(letters(60_000, 4)))
    Stepper(site, {"reference": str(folder)}, level="fast").settle()
    assert site.holds({"a.fqfs": {"a.fastq": sample(FLY)}, "b.fqfs": {"b.fastq": sample(letters(60_000, 4))}})
    stored = [path.stem for path in (site.archives / references.STORE).iterdir()]
    assert stored == [fqfs.info(site.archives / "a.fqfs")["reference"]["digest"]]
