import pytest

from support.mounting import mounted
from support.users import open_folder
from support.watching import Site


@pytest.fixture
def site():
    with open_folder() as root:
        yield Site(root)


@pytest.fixture
def mount(site):
    """The site's mount, in its default view: links must not depend on that."""
    site.archives.mkdir(exist_ok=True)
    with mounted(site.archives, site.mountpoint, "--threads", 1, "-o", "allow_other") as running:
        yield running
