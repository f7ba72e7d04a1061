from pathlib import Path

import pytest

from fqfs.fastq.grouping.mates import group_mates


def grouped(names):
    return {group.stem: [str(path) for path in group.paths] for group in group_mates(map(Path, names))}


@pytest.mark.parametrize(
    ("stem", "names"),
    [
        ("s_S1_L001_001", [f"s_S1_L001_{mate}_001.fastq.gz" for mate in ("R1", "R2", "R3", "I1", "I2")]),
        ("s", ["s_R1.fq", "s_R2.fq"]),
        ("s", ["s.R1.fastq.gz", "s.R2.fastq.gz"]),
        ("SRR1", ["SRR1_1.fastq", "SRR1_2.fastq"]),
        ("s", ["s.1.fq.gz", "s.2.fq.gz"]),
        ("a_R1_b", ["a_R1_b_R1.fq", "a_R1_b_R2.fq"]),
        ("a\nb", ["a\nb_R1.fq", "a\nb_R2.fq"]),
    ],
)
def test_mates_are_grouped_with_reads_first(stem, names):
    assert grouped(reversed(names)) == {stem: names}


@pytest.mark.parametrize(
    "names",
    [
        ["run_0.fastq", "run_1.fastq", "run_2.fastq"],
        [f"FAW08986_pass_barcode01_0213c340_7f49cdd3_{batch}.fastq.gz" for batch in (1, 2)],
        ["s_L001_R1_001.fq", "s_L002_R2_001.fq"],
        ["a/s_R1.fq", "b/s_R2.fq"],
        ["x.fastq", "x.fq", "x.fastq.gz"],
    ],
)
def test_other_files_get_an_archive_each(names):
    assert sorted(grouped(names).values()) == sorted([name] for name in names)


def test_lone_file_does_not_take_the_name_of_a_pair():
    assert sorted(map(len, grouped(["SRR1.fastq", "SRR1_1.fastq", "SRR1_2.fastq"]).values())) == [1, 2]
