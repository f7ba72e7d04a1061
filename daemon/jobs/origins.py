"""Keeps files of different demultiplexings apart, though their names make them mates, lane by lane."""

import os
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from fqfs.custody.ledger import Ledger
from fqfs.daemon.jobs.feed import Feed, holders_of
from fqfs.daemon.jobs.grouping import access_to
from fqfs.daemon.jobs.plan import FinishJob, Names, free_name
from fqfs.daemon.store.catalog import Known
from fqfs.daemon.watch.sources import starts_with
from fqfs.errors import file_errors
from fqfs.fastq.batcher import Batcher, next_pieces
from fqfs.fastq.grouping.mates import group_mates
from fqfs.fastq.pieces import Piece
from fqfs.util.access import Access

Holders = dict[str, list[Known]]  # by member, the newest first


def _first_name(piece: Piece) -> bytes:
    """Return the name of a piece's first read, without what tells one mate from another."""
    names = piece.batch.names
    words = (
        names.data[names.offsets[0] : names.offsets[1]].tobytes().split() if len(names.offsets) > 1 else []
    )
    name = words[0] if words else b""
    return name[:-2] if name[-2:-1] in (b"/", b".", b"_") and name[-1:] in b"1234" else name


def _have_the_same_reads(feed: Feed, first: str, second: str) -> bool:
    """Mates have as many reads, with the same names. One name a block is compared."""
    with feed.texts((first, second)) as texts:
        batchers = [Batcher(text, warn=False) for text in texts]
        while pieces := next_pieces(batchers):
            if len({(len(piece.batch.names.offsets), _first_name(piece)) for piece in pieces}) > 1:
                return False
    return True


def _origin(job: FinishJob, name: str, newest_first: list[Known]) -> Known | None:
    """Return the archive that has a file as it is, or as it was before it grew. None means that it is new."""
    for known in newest_first:
        member = known.member(name)
        if name not in job.sources or starts_with(
            job.place.sources / name, member.source_size, member.digest
        ):
            return known
    return None


def _demultiplexings(job: FinishJob, feed: Feed, mates: Names, holders: Holders) -> list[Names]:
    """Return the files of each demultiplexing among a set of mates, any new one first."""
    if len(mates) == 1:
        return [mates]
    parties = defaultdict[Known | None, list[str]](list)
    for name in mates:
        parties[_origin(job, name, holders.get(name, []))].append(name)
    new = parties.pop(None, [])
    rewritten, groups = set(new), [new] if new else []
    for known, names in parties.items():
        assert known
        # Its mates were written again and it was not, so it belongs to what they replace.
        is_left_over = any(name in known.by_name for name in rewritten) and names[0] not in job.sources
        for group in groups:
            if not is_left_over and _have_the_same_reads(feed, group[0], names[0]):
                group += names
                break
        else:
            groups.append(list(names))
    return [tuple(name for name in mates if name in group) for group in groups]


def _outsiders(job: FinishJob, ledger: Ledger, sets: list[Names], holders: Holders) -> set[Names]:
    """Return the sets that were written again, with other access than the rest of their bundle has."""

    def is_as_archived(name: str) -> bool:
        members = (known.member(name) for known in holders.get(name, []))
        stamp = job.sources.get(name)
        return not stamp or any((one.source_size, one.mtime_ns) == stamp.of_content for one in members)

    def access(mates: Names) -> Access | None:
        return access_to(ledger, job.place, mates[0], holders.get(mates[0], []))

    rewritten = {mates for mates in sets if not all(map(is_as_archived, mates))}
    usual = access(next((mates for mates in sets if mates not in rewritten), sets[0]))
    return {mates for mates in rewritten if usual and access(mates) not in (usual, None)}


def split_by_origin(job: FinishJob, ledger: Ledger) -> list[FinishJob]:
    """Return a job for each archive. The last supersedes the archives that the others only read."""
    holders = holders_of(known for known in job.earlier if not known.is_live)
    if not holders or job.is_merge:
        return [job]
    with Feed(job) as feed:
        split = [_demultiplexings(job, feed, mates, holders) for mates in job.sets]
    main = [groups[0] for groups in split]
    outsiders = _outsiders(job, ledger, main, holders)
    apart = [*sorted(outsiders), *(mates for groups in split for mates in groups[1:])]
    return _jobs_for(job, [mates for mates in main if mates not in outsiders], apart) if apart else [job]


def _jobs_for(job: FinishJob, main: list[Names], apart: list[Names]) -> list[FinishJob]:
    with file_errors(job.place.archives):
        taken = set(os.listdir(job.place.archives))  # noqa: PTH208 (only the names are wanted)
    jobs, left = [], list(job.earlier)
    for sets in [*([mates] for mates in reversed(apart)), main]:
        is_last = sets is main
        own = [known for known in left if is_last or all(name in sets[0] for name in known.by_name)]
        left = [] if is_last else [known for known in left if known not in own]
        mine = [known.name for known in own if not known.is_live]
        if is_last and (job.target in mine or job.target not in taken):
            target = job.target
        else:
            target = (
                mine[0] if mine else free_name(group_mates(map(Path, sets[0]))[0].stem, taken | {job.target})
            )
        taken.add(target)
        donors = tuple(known for known in left if not known.is_live)
        jobs.append(replace(job.of_sets(sets, tuple(own)), target=target, donors=donors))
    return jobs
