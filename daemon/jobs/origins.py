"""Keeps files of different demultiplexings apart, though their names make them mates."""

import os
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from fqfs.daemon.jobs.feed import Feed
from fqfs.daemon.jobs.plan import FinishJob, free_name
from fqfs.daemon.store.catalog import Known
from fqfs.daemon.watch.sources import starts_with
from fqfs.errors import file_errors
from fqfs.fastq.batcher import Batcher, next_pieces
from fqfs.fastq.mates import group_mates
from fqfs.fastq.pieces import Piece


def _first_name(piece: Piece) -> bytes:
    """Return the name of a piece's first read, without what tells one mate from another."""
    names = piece.batch.names
    words = (
        names.data[names.offsets[0] : names.offsets[1]].tobytes().split() if len(names.offsets) > 1 else []
    )
    name = words[0] if words else b""
    return name[:-2] if name[-2:-1] in (b"/", b".", b"_") and name[-1:] in b"1234" else name


def _have_the_same_reads(job: FinishJob, first: str, second: str) -> bool:
    """Mates have as many reads, with the same names. One name a block is compared."""
    with Feed(replace(job, names=(first, second))) as feed, feed.texts() as texts:
        batchers = [Batcher(text, warn=False) for text in texts]
        while pieces := next_pieces(batchers):
            if len({(len(piece.batch.names.offsets), _first_name(piece)) for piece in pieces}) > 1:
                return False
    return True


def _origin(job: FinishJob, name: str, newest_first: list[Known]) -> Known | None:
    """Return the archive that has a file as it is, or as it was before it grew. None means that it is new."""
    for known in newest_first:
        for member in known.members:
            if member.name == name and (
                name not in job.sources
                or starts_with(job.place.sources / name, member.source_size, member.digest)
            ):
                return known
    return None


def split_by_origin(job: FinishJob) -> list[FinishJob]:
    """Return a job for each demultiplexing. The last supersedes the archives that the others only read."""
    finished = [known for known in job.earlier if not known.is_live]
    if not finished or len(job.names) == 1:
        return [job]
    finished.sort(key=lambda known: -known.stamp.mtime_ns)
    parties = defaultdict[Known | None, list[str]](list)
    for name in job.names:
        parties[_origin(job, name, finished)].append(name)
    new = parties.pop(None, [])
    groups = [new] if new else []
    for known, names in parties.items():
        assert known
        # Its mates were written again and it was not, so it belongs to what they replace.
        is_left_over = any(member.name in new for member in known.members) and names[0] not in job.sources
        for group in groups:
            if not is_left_over and _have_the_same_reads(job, group[0], names[0]):
                group += names
                break
        else:
            groups.append(list(names))
    return [job] if len(groups) == 1 else _jobs_for(job, groups)


def _jobs_for(job: FinishJob, groups: list[list[str]]) -> list[FinishJob]:
    with file_errors(job.place.archives):
        taken = set(os.listdir(job.place.archives))  # noqa: PTH208 (only the names are wanted)
    jobs, left = [], list(job.earlier)
    for group in reversed(groups):
        names = tuple(name for name in job.names if name in group)
        is_last = group is groups[0]
        own = [known for known in left if is_last or all(member.name in names for member in known.members)]
        left = [known for known in left if known not in own]
        mine = [known.name for known in own if not known.is_live]
        if is_last and (job.target in mine or job.target not in taken):
            target = job.target
        else:
            target = (
                mine[0] if mine else free_name(group_mates(map(Path, names))[0].stem, taken | {job.target})
            )
        taken.add(target)
        sources = {name: stamp for name, stamp in job.sources.items() if name in names}
        donors = tuple(known for known in left if not known.is_live)
        jobs.append(
            replace(job, target=target, names=names, sources=sources, earlier=tuple(own), donors=donors)
        )
    return jobs
