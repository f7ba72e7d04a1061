"""Files in a folder or in object storage, behind one interface.

`store` is the interface, which `folder` and `objects` implement. `urls` takes a URL apart, and turns file
names into keys. `clients` finds the credentials and sets up obstore, whose errors `failures` puts into words.
`ranges` reads an object at any offset, as the archive reader must, and `relay` fetches for a forked process.
"""

from pathlib import Path

from fqfs.errors import StrPath
from fqfs.storage.store import Store, StoredFile
from fqfs.storage.urls import Url, is_url, located

__all__ = ["Store", "StoredFile", "Url", "is_url", "located", "open_store"]


def open_store(location: StrPath) -> Store:
    """Return the store at a folder or a URL. Nothing is asked of it yet, so it may be out of reach."""
    from fqfs.storage.folder import FolderStore  # every command imports this package, and few need these
    from fqfs.storage.objects import ObjectStore

    place = located(location)
    return FolderStore(place) if isinstance(place, Path) else ObjectStore(place)
