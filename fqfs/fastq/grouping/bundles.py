"""Groups files into bundles: mates into sets, and a sample's sets into one archive."""

import functools
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence, Sized
from pathlib import Path
from typing import NamedTuple, TypeVar

from fqfs.errors import file_errors
from fqfs.fastq.grouping.mates import Group, with_distinct_stems
from fqfs.fastq.grouping.pairing import head_of_file, pair_mates
from fqfs.fastq.grouping.samples import Sample, order_of, portion_of
from fqfs.limits import MAX_BUNDLE_FILES
from fqfs.util.access import Access, access_of

S = TypeVar("S", bound=Sized)


class Bundle(NamedTuple):
    stem: str  # the archive's name, less `.fqfs`
    sets: list[tuple[Path, ...]]


def within_limit(sets: Iterable[S], most_files: int) -> Iterator[list[S]]:
    """Yield the sets of each bundle that it takes to hold them all."""
    bundle, files = list[S](), 0
    for mates in sets:
        if files + len(mates) > most_files:
            yield bundle
            bundle, files = [], 0
        bundle.append(mates)
        files += len(mates)
    if bundle:
        yield bundle


def sets_of_mates(paths: Iterable[Path]) -> list[Group]:
    """Return files as sets of mates: sample by sample, and each sample's lanes or batches in order."""
    folders = defaultdict[Path, list[Path]](list)
    for path in dict.fromkeys(paths):
        folders[path.parent].append(path)
    head = functools.cache(head_of_file)
    groups = [group for files in folders.values() for group in pair_mates(files, head)]

    def order(group: Group) -> tuple[object, ...]:
        first = group.paths[0]
        portion = portion_of(first.name)
        return first.parent, os.fsencode(portion.sample.stem if portion else group.stem), order_of(first.name)

    return sorted(groups, key=order)


def group_bundles(paths: Sequence[Path]) -> list[Bundle]:
    """Files of different folders, samples or access are never joined."""
    circles = defaultdict[Access, list[Path]](list)
    for path in sorted(paths):
        with file_errors(path):
            circles[access_of(path)].append(path)
    bundles = [bundle for files in circles.values() for bundle in _by_sample(sets_of_mates(files))]
    named = with_distinct_stems([Group(bundle.stem, bundle.sets[0]) for bundle in bundles])
    return [bundle._replace(stem=group.stem) for bundle, group in zip(bundles, named, strict=True)]


def _by_sample(groups: list[Group]) -> Iterator[Bundle]:
    samples = defaultdict[tuple[Path, Sample], list[Group]](list)
    for group in groups:
        if portion := portion_of(group.paths[0].name):
            samples[group.paths[0].parent, portion.sample].append(group)
        else:
            yield Bundle(group.stem, [group.paths])
    for (_, sample), lanes in samples.items():
        stem = sample.stem if len(lanes) > 1 else lanes[0].stem
        for number, sets in enumerate(within_limit([lane.paths for lane in lanes], MAX_BUNDLE_FILES), 1):
            yield Bundle(stem if number == 1 else f"{stem}.{number}", sets)
