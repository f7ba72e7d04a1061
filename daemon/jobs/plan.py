"""Decides which files go into which archive."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from fqfs.archive.read.reader import SUFFIX
from fqfs.custody.layout import LIVE_SUFFIX, fitted
from fqfs.daemon.config import Config
from fqfs.daemon.store.catalog import Catalog, Known
from fqfs.daemon.store.paths import Place
from fqfs.fastq.mates import group_mates
from fqfs.util.stamps import Stamp


@dataclass(frozen=True)
class FinishJob:
    """One archive to write. It holds all that is needed, so any process on any machine can run it."""

    config: Config
    place: Place
    target: str  # the archive's name
    names: tuple[str, ...]  # of its members
    sources: Mapping[str, Stamp]  # the members to read from their files. The others come from `earlier`
    earlier: tuple[Known, ...] = ()  # the archives that it takes the place of
    donors: tuple[Known, ...] = ()  # archives that it takes members from, and leaves
    strays: tuple[Path, ...] = ()  # live archives elsewhere whose sources may have been moved here
    is_complete: bool = False  # a last record that is not whole is then malformed text, and no stalled copy


def plan(
    config: Config,
    place: Place,
    catalog: Catalog,
    usable: Mapping[str, Stamp],
    wanted: Collection[str],
    awaited: Collection[str] = (),
    overdue: Collection[str] = (),
    others: Iterable[str] = (),
) -> Iterator[FinishJob]:
    """Yield the jobs that archive the `wanted` files, from the `usable` ones, which are complete.

    A file waits for an `awaited` mate until it is `overdue`. `others` help to tell mates from batches.
    """
    taken, claimed = {*catalog.archives, *catalog.faults, *catalog.folders}, set[str]()
    everything = {*usable, *awaited, *others, *catalog.finished, *catalog.live}
    for group in group_mates(map(Path, sorted(everything))):
        mates = [path.name for path in group.paths]
        due = overdue if any(name in awaited for name in mates) else wanted
        if not any(name in due for name in mates):
            continue
        names, earlier = _with_earlier(mates, catalog, usable)
        if not claimed.isdisjoint(names):
            continue  # two groups share an earlier archive. The next plan sees what is left to do
        claimed.update(names)
        target = free_name(group.stem, taken, {known.name for known in earlier})
        taken.add(target)
        sources = {name: usable[name] for name in names if name in usable}
        yield FinishJob(config, place, target, names, sources, earlier)


def _with_earlier(
    mates: list[str], catalog: Catalog, usable: Collection[str]
) -> tuple[tuple[str, ...], tuple[Known, ...]]:
    """Return a new archive's members, and the archives it replaces. None of their members is left out."""
    names, earlier = [name for name in mates if name in usable or name in catalog.finished], {}
    for name in names:  # it grows on the way
        for known in catalog.finished.get(name, []):
            earlier[known.name] = known
            names += [member.name for member in known.members if member.name not in names]
        if name in usable and (live := catalog.live.get(name)):
            earlier[live.name] = live
    return tuple(names), tuple(earlier.values())


def free_name(stem: str, taken: Collection[str], replaced: Collection[str] = ()) -> str:
    while (name := fitted(stem, SUFFIX)).endswith(LIVE_SUFFIX) or (name in taken and name not in replaced):
        stem += "_"
    return name
