import pytest

from fqfs.fastq.grouping.bundles import group_bundles
from fqfs.fastq.grouping.samples import order_of, portion_of
from support.lanes import batch_name, write_files
from support.reads import fastq
from support.watching import gz

RUN = "a" * 40


def text(pattern, numbers=range(1, 9)):
    return fastq([b"ACGT"] * len(numbers), [pattern % number for number in numbers])


def grouped(folder, files):
    bundles = group_bundles(write_files(folder, files))
    return {stem: [[path.name for path in paths] for paths in sets] for stem, sets in bundles}


@pytest.mark.parametrize(
    ("name", "sample"),
    [
        ("liver_S3_L001_R1_001.fastq.gz", "liver_S3"),
        ("liver_S3_I2_002.fq", "liver_S3"),
        ("NA10831_ATCACG_L002_R2_007.fastq.gz", "NA10831_ATCACG"),
        ("PAO1_fail_unclassified_0213c340_7f49cdd3_12.fastq.gz", "PAO1_fail_unclassified_0213c340_7f49cdd3"),
        ("FAK1_pass_0213c340_0.fastq", "FAK1_pass_0213c340"),
        ("PAO123_0213c340_7f49cdd3_0.fastq.gz", "PAO123_0213c340_7f49cdd3"),
        (f"fastq_runid_{RUN}_3_0.fastq", f"fastq_runid_{RUN}"),
        ("patient_001.fastq", None),
        ("patient_R1_001.fastq", None),
        ("patient_L001.fastq", None),
        ("patient_20240101_002.fastq", None),
        ("patient_pass_1.fastq", None),
    ],
)
def test_only_an_instruments_whole_pattern_names_a_sample(name, sample):
    portion = portion_of(name)
    assert (portion and portion.sample.stem) == sample


def test_batches_are_in_the_order_of_their_numbers():
    assert order_of(batch_name(2)) < order_of(batch_name(10))


@pytest.mark.parametrize("patterns", [(b"M:7:%d 2:N:0", b"M:7:%d 1:N:0"), (b"V3L1C%d/2", b"V3L1C%d/1")])
def test_files_with_the_same_reads_are_mates_in_their_reads_order(tmp_path, patterns):
    files = {"s-back.fq.gz": gz(text(patterns[0])), "s-front.fq": text(patterns[1]), "t.fq": text(b"M:8:%d")}
    assert grouped(tmp_path, files) == {"s": [["s-front.fq", "s-back.fq.gz"]], "t": [["t.fq"]]}


def test_a_missing_first_read_does_not_part_mates(tmp_path):
    files = {"a.fq": text(b"SRR7.%d"), "b.fq": text(b"SRR7.%d", range(2, 9))}
    assert grouped(tmp_path, files) == {"a": [["a.fq", "b.fq"]]}


@pytest.mark.parametrize("data", [b"", b"no FASTQ", text(b"%d"), text(b"read_%d/1"), text(b"%d length=4")])
def test_bare_counters_and_empty_files_prove_nothing(tmp_path, data):
    assert grouped(tmp_path, {"a.fq": data, "b.fq": data}) == {"a": [["a.fq"]], "b": [["b.fq"]]}


def test_numbered_files_with_other_reads_are_no_mates(tmp_path):
    files = {"patient_1.fq": text(b"M:1:%d"), "patient_2.fq": text(b"M:2:%d")}
    assert list(grouped(tmp_path, files)) == ["patient_1", "patient_2"]


def test_a_file_of_umis_joins_its_lane(tmp_path):
    lanes = [[f"s_S1_L00{lane}_{read}_001.fq" for read in ("R1", "R2", "UMI")] for lane in (1, 2)]
    files = {name: text(b"M:%d:%%d" % number) for number, names in enumerate(lanes) for name in names}
    assert grouped(tmp_path, files) == {"s_S1": lanes}


def test_a_copy_in_another_compression_is_neither_mate_nor_lane(tmp_path):
    names = ["a.fq", "a.fq.gz", "s_S1_L001_R1_001.fq", "s_S1_L002_R1_001.fq.gz"]
    found = grouped(tmp_path, {name: text(b"M:%d:%%d" % ord(name[0])) for name in names})
    assert sorted(found.values()) == [[[name]] for name in names]
