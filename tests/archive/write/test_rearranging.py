"""`--reorder` and `--drop-names` give up just what they name."""

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import fqfs
from fqfs.archive.write import sorting
from fqfs.demo import simulate
from support import strategies
from support.reads import LEVELS, archive_of, fastq, names_in, records_of, texts_of, write_mates

SMALL = simulate.paired_run(simulate.genome(3000), 300)
OPTIONS = [{"reorder": True}, {"drop_names": True}, {"reorder": True, "drop_names": True}]


def fragments(archive):
    with fqfs.Archive(archive) as opened:
        return list(zip(*(opened.records(member.name) for member in opened.members), strict=True))


def kept(found, reorder=False, drop_names=False):
    found = [[record[drop_names:] for record in fragment] for fragment in found]
    return sorted(found) if reorder else found


@pytest.mark.kernels
@pytest.mark.parametrize("options", OPTIONS, ids="+".join)
@settings(max_examples=40)
@given(
    st.integers(1, 5).flatmap(lambda count: st.lists(strategies.well_formed(count), min_size=1, max_size=2))
)
def test_odd_records_keep_all_else(tmp_path, options, texts):
    before = fragments(archive_of(tmp_path, texts))
    archive = archive_of(tmp_path, texts, **options)
    assert kept(fragments(archive), **options) == kept(before, **options)
    fqfs.verify(archive, write_mates(tmp_path, texts))


@pytest.mark.kernels
@settings(max_examples=60)
@given(strategies.malformed())
@example(b"@first\nA\n+\nI\n@short\nAA\n+\n@\n\n+\n\n")  # the name "@2" could be the missing qualities
def test_malformed_text_without_names_still_verifies(tmp_path, text):
    fqfs.verify(archive_of(tmp_path, [text], drop_names=True), tmp_path / "s_R1.fastq")


@pytest.mark.kernels
@pytest.mark.parametrize("level", LEVELS)
def test_dropped_names_are_numbers_and_info_says_so(tmp_path, level):
    archive = archive_of(tmp_path, SMALL, level, reorder=True, drop_names=True)
    assert [(one.name, two.name) for one, two in fragments(archive)] == [(str(n),) * 2 for n in range(1, 301)]
    fqfs.repack(archive, level="fast")
    assert fqfs.info(archive)["reordered"] and fqfs.info(archive)["names_dropped"]


def test_several_spilled_runs_keep_pairs_and_shrink_places(tmp_path, mates, monkeypatch):
    in_order, spill, runs = fqfs.info(archive_of(tmp_path, mates, "default")), sorting._spill, []
    monkeypatch.setattr(sorting, "_LONGEST_RUN", 1 << 20)
    monkeypatch.setattr(sorting, "_spill", lambda *call: runs.append(1) or spill(*call))
    archive = archive_of(tmp_path, mates, "default", reorder=True)
    before, after = (sorted(zip(*map(records_of, side), strict=True)) for side in (mates, texts_of(archive)))
    assert len(runs) > 3 and before == after
    assert fqfs.info(archive)["streams"]["places"] < 0.7 * in_order["streams"]["places"]
    assert names_in(tmp_path) == ["s.fqfs", "s_R1.fastq", "s_R2.fastq"]


@pytest.mark.parametrize("options", OPTIONS, ids="+".join)
@pytest.mark.parametrize("change", ["swapped mates", "a quality", "a copy", "one less"])
def test_verify_finds_any_other_change(tmp_path, options, change):
    archive, (first, second) = archive_of(tmp_path, SMALL, **options), map(records_of, SMALL)
    if change == "swapped mates":
        second[5], second[6] = second[6], second[5]
    elif change == "a quality":
        second[5] = second[5][:-2] + b"!\n"
    elif change == "a copy":
        first[5], second[5] = first[6], second[6]
    else:
        del first[-1], second[-1]
    with pytest.raises(fqfs.MismatchError):
        fqfs.verify(archive, write_mates(tmp_path, [b"".join(first), b"".join(second)]))


@pytest.mark.parametrize(
    "change", [lambda text: text + b"junk\n", lambda text: text.replace(b"\n@", b"\njunk\n@", 1)]
)
def test_verify_finds_text_that_is_no_record(tmp_path, change):
    archive = archive_of(tmp_path, SMALL[:1], reorder=True)
    with pytest.raises(fqfs.MismatchError):
        fqfs.verify(archive, write_mates(tmp_path, [change(SMALL[0])]))


def test_verify_finds_junk_in_a_block_of_its_own(tmp_path):
    archive = archive_of(tmp_path, SMALL[:1], drop_names=True)
    with pytest.raises(fqfs.MismatchError):
        fqfs.verify(archive, write_mates(tmp_path, [SMALL[0] + b"junk\n" * 500_000]))


@pytest.mark.parametrize("second", [fastq([b"A"]), fastq([b"A", b"C"]) + b"junk\n"])
def test_mates_that_could_be_parted_are_not_reordered(tmp_path, second):
    with pytest.raises(fqfs.InputError, match="Leave out --reorder"):
        archive_of(tmp_path, [fastq([b"A", b"C"]), second], reorder=True)
    assert not (tmp_path / "s.fqfs").exists()
