"""Tells from file names which files are paired-end mates: the R1, R2, I1 and I2 of one sample."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from fqfs.fastq.input.compression import plain_name

_EXTENSION = re.compile(r"\.(fastq|fq)\Z", re.IGNORECASE)
_LETTERED = re.compile(r"(?P<before>.*)[_.-](?P<mate>[RI][1-4])(?P<after>[_.-].*)?", re.DOTALL)
_NUMBERED = re.compile(r"(?P<before>.*)[_.](?P<mate>[0-9]+)(?P<after>)", re.DOTALL)
# MinKNOW numbers its batches: FAW08986_pass_barcode01_0213c340_7f49cdd3_1.fastq.gz
_BATCH_PREFIX = re.compile(r".*(_(pass|fail|skip)_.*[0-9a-f]{8}|runid_[0-9a-f-]+(_[0-9]+)?)", re.DOTALL)


class Group(NamedTuple):
    """Files that belong in one archive, reads before index reads."""

    stem: str  # the archive's name, less `.fqfs`
    paths: tuple[Path, ...]


class _Family(NamedTuple):
    """What the names of mates have in common."""

    folder: Path
    common: str  # the stem, less the part that tells the mates apart
    suffixes: str
    is_numbered: bool  # as `_1` and `_2`, and not `_R1` and `_R2`


class _MateName(NamedTuple):
    family: _Family
    mate: str  # such as `R1`


def stem_of(name: str) -> str:
    """Return a file's name without the suffixes of its compression and of FASTQ."""
    plain = plain_name(name)
    return _EXTENSION.sub("", plain) or plain


def is_fastq_name(name: str) -> bool:
    return bool(_EXTENSION.search(plain_name(name)))


def _parts(path: Path) -> _MateName | None:
    """Return what a file's mates have in common with it, and which of them it is."""
    stem = stem_of(path.name)
    found = _LETTERED.fullmatch(stem) or _NUMBERED.fullmatch(stem)
    if not found or (found["mate"].isdigit() and _BATCH_PREFIX.fullmatch(found["before"])):
        return None
    common = found["before"] + (found["after"] or "")
    family = _Family(path.parent, common, path.name[len(stem) :], found["mate"].isdigit())
    return _MateName(family, found["mate"])


def mate_of(name: str) -> str | None:
    """Return which mate a file's name says that it is, such as `R1` or `I2`. `x_1.fastq` is `R1`."""
    parts = _parts(Path(name))
    return parts and "R" * parts.family.is_numbered + parts.mate


def is_numbered(path: Path) -> bool:
    """Return whether only a number would make a file a mate, as in `x_1.fastq`."""
    return bool((parts := _parts(path)) and parts.family.is_numbered)


def group_mates(paths: Iterable[Path]) -> list[Group]:
    """Group files by name, within each folder. Every group of a folder gets a stem of its own."""
    candidates: defaultdict[_Family, dict[str, Path]] = defaultdict(dict)
    alone = []
    for path in dict.fromkeys(paths):
        parts = _parts(path)
        if parts is None or candidates[parts.family].setdefault(parts.mate, path) != path:
            alone.append(path)
    groups = []
    for family, mates in candidates.items():
        order = sorted(mates, key=lambda mate: (mate[0] == "I", mate))
        is_series = family.is_numbered and order != list("1234"[: len(order)])  # such as batches _0, _1, _2
        if len(mates) == 1 or is_series or not family.common.strip("."):
            alone += mates.values()
        else:
            groups.append(Group(family.common, tuple(mates[mate] for mate in order)))
    groups += [Group(stem_of(path.name), (path,)) for path in alone]
    return with_distinct_stems(sorted(groups, key=lambda group: os.fsencode(group.paths[0])))


def with_distinct_stems(groups: list[Group]) -> list[Group]:
    """Where `x.fastq` and `x.fq.gz` would share a stem, the later one uses its whole name."""
    taken, result = set(), []
    for group in groups:
        folder, stem = group.paths[0].parent, group.stem
        while (folder, stem) in taken:
            stem = group.paths[0].name if stem == group.stem else f"{stem}_"
            stem += "_" * (stem == group.stem)
        taken.add((folder, stem))
        result.append(group._replace(stem=stem))
    return result
