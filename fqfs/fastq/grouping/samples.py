"""Tells from an instrument's file names which lanes, chunks and batches are of one sample.

Only whole patterns count: `patient_001` and `patient_002` are two people.
"""

import functools
import re
from collections.abc import Iterable
from typing import NamedTuple

from fqfs.fastq.grouping.mates import stem_of
from fqfs.limits import MAX_BUNDLE_FILES

_CHUNK = r"_[RI][1-4]_(?P<number>[0-9]{3})"
_ILLUMINA = (
    r"(?P<sample>.+)_L(?P<lane>[0-9]{3})" + _CHUNK,  # liver_S3_L001_R1_001
    r"(?P<sample>.+_S[0-9]+)(?P<lane>)" + _CHUNK,  # with --no-lane-splitting
)
_ID, _BATCH = "_[0-9a-f]{8}", r"(?P<lane>)_(?P<number>[0-9]+)"
_MINKNOW = (
    rf"(?P<sample>.+_(pass|fail|skip)(_.+)?{_ID}){_BATCH}",  # FAW08986_pass_barcode01_0213c340_7f49cdd3_1
    rf"(?P<sample>[A-Z]{{3}}[0-9]+(_.+)?{_ID}{_ID}){_BATCH}",  # with no filter on quality
    rf"(?P<sample>.*runid_[0-9a-f-]{{32,}}){_BATCH}(_[0-9]+)?",  # Guppy's
)
_PATTERNS = [(re.compile(pattern, re.DOTALL), pattern in _MINKNOW) for pattern in _ILLUMINA + _MINKNOW]


class Sample(NamedTuple):
    stem: str  # of its bundle
    suffixes: str  # `x.fastq` beside `x.fastq.gz` is a copy, and not another lane
    is_batched: bool  # by MinKNOW, whose files have no mates


class Portion(NamedTuple):
    """A lane, a chunk or a batch of a sample. They sort in the order of their making."""

    sample: Sample
    lane: int
    number: int


@functools.lru_cache(4 * MAX_BUNDLE_FILES)  # the daemon asks at each look
def portion_of(name: str) -> Portion | None:
    stem = stem_of(name)
    for pattern, is_batched in _PATTERNS:
        if found := pattern.fullmatch(stem):
            sample = Sample(found["sample"], name[len(stem) :], is_batched)
            return Portion(sample, int(found["lane"] or 0), int(found["number"]))
    return None


def samples_of(names: Iterable[str]) -> set[Sample]:
    return {portion.sample for portion in map(portion_of, names) if portion}


def is_batch(name: str) -> bool:
    return bool((portion := portion_of(name)) and portion.sample.is_batched)


def order_of(name: str) -> tuple[int, int, str]:
    """Return what puts lanes and batches in order: `_2` before `_10`."""
    portion = portion_of(name)
    return (portion.lane, portion.number, name) if portion else (0, 0, name)
