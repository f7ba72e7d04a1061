"""One folder as the mount shows it: each archive replaced by its members, and clashes resolved."""

import contextlib
import os
import stat
from collections import defaultdict
from typing import NamedTuple

from fqfs.archive.read.contents import Contents
from fqfs.archive.read.reader import SUFFIX
from fqfs.custody.layout import LIVE_SUFFIX
from fqfs.errors import ArchiveError, FileError, UnsealedError, printable
from fqfs.fusefs.log import as_error, complain, complain_of
from fqfs.fusefs.names.nodes import Node, Presentation, member_node, names_of, passed_node, signature
from fqfs.fusefs.names.source import SourceFolder, SourceTree
from fqfs.storage.failures import OutageError, ThrottledError
from fqfs.util.parallel import map_in_order

_LEAST_ARCHIVE = 1024  # bytes. A live archive of fewer may not have all of its header yet
_MOST_SCANS = 3  # of a folder that keeps changing


class Offer(NamedTuple):
    """A file's claim to a name."""

    name: str
    node: Node
    is_listed: bool
    is_alias: bool = False  # a member's other name, and not the one that it came with
    is_in_bundle: bool = False


class Seen(NamedTuple):
    """A file in SOURCE, as it was last found."""

    signature: tuple[int, ...]  # empty if the file is to be tried again
    offers: tuple[Offer, ...] = ()


class Listing:
    """It never changes. A change in the folder makes a new one."""

    def __init__(self, files: dict[str, Seen], where: str) -> None:
        self.files = files
        claims = defaultdict(list)
        for seen in files.values():
            for offer in seen.offers:
                claims[offer.name].append(offer)
        self.nodes = {
            name: (offers[0] if len(offers) == 1 else _resolve(offers, where)).node
            for name, offers in claims.items()
        }
        self.listed = sorted(name for name, offers in claims.items() if any(o.is_listed for o in offers))
        self.hidden = [name for name, seen in files.items() if not seen.offers]


def scan(source: SourceTree, folder: str, opened: SourceFolder, before: Listing | None) -> Listing:
    """Return a folder's listing. Only archives that changed since `before` are opened."""

    def look_at(entry: tuple[str, os.stat_result]) -> tuple[str, Seen]:
        return entry[0], _look_at(source, folder, opened, *entry)

    files = before.files if before else {}
    # In mid-scan, an archive may be published and its forerunner removed, so that neither is seen.
    for _ in range(_MOST_SCANS):
        known, files, changed, listed_at = files, {}, [], signature(opened.status())
        for name, status in opened.statuses():
            if (seen := known.get(name)) and seen.signature == signature(status):
                files[name] = seen
            else:
                changed.append((name, status))
        files.update(map_in_order(look_at, changed, source.opens_at_once))
        if listed_at == signature(opened.status()):
            break
    return before if before and files == before.files else Listing(files, str(source.path_of(folder)))


def _look_at(
    source: SourceTree, folder: str, opened: SourceFolder, name: str, status: os.stat_result
) -> Seen:
    if not (stat.S_ISREG(status.st_mode) and (source.only or name.endswith(SUFFIX))):
        return Seen(signature(status), (Offer(name, passed_node(name, status), True),))
    try:
        with contextlib.closing(opened.open(name)) as file:
            status = file.status()
            return Seen(signature(status), _offers(source, name, file.archive().contents, status))
    except FileNotFoundError:
        return Seen(())
    except (OutageError, ThrottledError):  # a listing that lacked some files would pass for the whole
        raise
    except Exception as error:  # whatever an archive holds, it costs no more than its own names
        if not (name.endswith(LIVE_SUFFIX) and _is_unfinished(error, status)):
            complain_of(as_error(error, source.path_of(folder, name)), "It is left out of the mount.")
        return Seen(()) if isinstance(error, OSError | FileError) else Seen(signature(status))


def _is_unfinished(error: Exception, status: os.stat_result) -> bool:
    is_short = status.st_size < _LEAST_ARCHIVE
    return isinstance(error, UnsealedError) or (isinstance(error, ArchiveError) and is_short)


def _offers(source: SourceTree, file: str, contents: Contents, status: os.stat_result) -> tuple[Offer, ...]:
    is_sealed, is_bundle = contents.seal is not None, len(contents.roster.sets) > 1
    return tuple(
        Offer(
            name,
            member_node(file, status, number, member, form, is_sealed),
            listed,
            name != member.name,
            is_bundle,
        )
        for number, member in enumerate(contents.members)
        for name, form, listed in names_of(member, source.settings.show, is_sealed)
    )


def _is_live(offer: Offer) -> bool:
    return offer.node.form is not Presentation.PASSED and offer.node.file.endswith(LIVE_SUFFIX)


def _resolve(offers: list[Offer], where: str) -> Offer:
    """Return the claim that wins. docs/mount.md gives the order."""
    members = [offer for offer in offers if offer.node.form is not Presentation.PASSED]
    members = sorted(
        [offer for offer in members if not offer.is_alias] or members,
        key=lambda offer: (not offer.node.is_sealed, -offer.node.mtime_ns, _is_live(offer), offer.node.file),
    )
    winner = members[0]
    # A sealed one is newer than a growing one only by both clocks: its source's, and its archive's.
    finished_at = min(winner.node.mtime_ns, winner.node.version.mtime_ns)
    for offer in members:
        if _is_live(offer) and not offer.node.is_sealed:
            winner = offer if offer.node.mtime_ns >= finished_at or not winner.node.is_sealed else winner
            break
    # A symlink yields: it may be the one that stands for a retired original, and so lead back here.
    real = (o for o in offers if o.node.form is Presentation.PASSED and not stat.S_ISLNK(o.node.mode))
    winner = next(real, winner)
    for loser in offers:
        if loser.is_listed and not _is_routine(winner, loser):
            winning, losing = winner.node.file, loser.node.file
            complain(
                printable(f"{where}/{winner.name}: both {winning} and {losing} have it. Showing {winning}.")
            )
    return winner


def _is_routine(winner: Offer, loser: Offer) -> bool:
    """Return whether a clash is none, or is the daemon handing a file from one archive to the next."""
    are_members = Presentation.PASSED not in (winner.node.form, loser.node.form)
    is_bundled = winner.node.digest == loser.node.digest and (winner.is_in_bundle or loser.is_in_bundle)
    return winner is loser or (are_members and (_is_live(winner) or _is_live(loser) or is_bundled))
