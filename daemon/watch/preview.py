"""`fqfs watch --dry-run`: which originals these settings would remove, and when. It changes nothing."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from fqfs.copies.state import is_safe
from fqfs.custody.bookkeeping.records import Standing
from fqfs.custody.ledger import Ledger
from fqfs.daemon.config import Config, Originals
from fqfs.daemon.jobs.retiring.obstacles import hold_on, lacks_recipe, obstacle, require_same_access
from fqfs.daemon.register.registrar import Registrar
from fqfs.daemon.store.catalog import Catalog
from fqfs.daemon.store.paths import Place
from fqfs.daemon.watch.review import due_at
from fqfs.daemon.watch.sources import SourceListing, list_sources, marked_run
from fqfs.errors import Error, file_errors


class Prospect(NamedTuple):
    path: Path
    size: int
    originals: Originals
    due: float = 0  # on the wall clock; the earliest, if it `awaits` something
    awaits: str = ""
    kept_because: str = ""


def prospects(config: Config, ledger: Ledger) -> Iterator[Prospect | Error]:
    """The ledger must not be writable. A folder that cannot be read yields an error."""
    places = [Place(config.archive_dir, watch) for watch in reversed(config.watch)]
    while places:
        place = places.pop()
        try:
            with file_errors(place.sources):
                registrar = Registrar(ledger, place)
                registrar.require_disks()
                listing = list_sources(place, config)
                places += map(place.child, sorted(listing.folders, reverse=True))
                if listing.files:
                    yield from _in_folder(config.within(place.watch), ledger, registrar, listing)
        except Error as error:
            yield error


def _in_folder(
    config: Config, ledger: Ledger, registrar: Registrar, listing: SourceListing
) -> Iterator[Prospect]:
    place, catalog = registrar.place, Catalog(registrar.place.archives)
    catalog.refresh(tidy=False)
    registrar.follow_folder()
    archived = {
        name: known for name, stamp in listing.files.items() if (known := catalog.holder(name, stamp))
    }
    records = registrar.record(config, listing.files, catalog, archived, ())
    moved = registrar.moved_here()
    hold, lacks_marker = hold_on(place), place.watch.markers and not marked_run(place)
    for name, stamp in sorted(listing.files.items()):
        prospect, record = Prospect(place.sources / name, stamp.size, config.originals), records.get(name)
        if config.originals is Originals.KEEP or hold:
            yield prospect._replace(kept_because=f"{hold} keeps it." if hold else "originals is keep.")
        elif (
            not record
            or record.standing is not Standing.KEPT
            or lacks_recipe(config, archived[name].member(name))
        ):
            due = time.time() + config.quiet_period + config.retire_after
            if (earlier := moved.get(name)) and earlier.stamp == stamp:  # its archive will follow it
                due = due_at(config, earlier.holder.stamp, earlier.returned_at)
            yield prospect._replace(due=due, awaits="its run's marker" if lacks_marker else "its archive")
        else:
            try:
                if error := obstacle(config, archived[name].member(name), prospect.path):
                    raise error
                require_same_access(ledger, config, place, record)
            except Error as error:
                yield prospect._replace(kept_because=error.message)
            else:
                due = due_at(config, archived[name].stamp, record.returned_at)
                is_uncopied = config.copy_to and not is_safe(ledger, record, config.copy_location)
                awaits = "its run's marker" if lacks_marker else "its second copy" if is_uncopied else ""
                yield prospect._replace(due=due, awaits=awaits)
