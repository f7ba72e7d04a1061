"""The kernel is the judge of what an access means."""

import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fqfs
from fqfs.util.access import READ, Access, access_of, parse_access, set_access
from support.users import CUSTOMER, GROUP, INSTRUMENT, PEOPLE, need_root, open_folder, readers, setfacl
from support.watching import reads

UIDS, GIDS = (sorted({ids[part] for ids in PEOPLE.values()}) for part in (0, 1))


@st.composite
def accesses(draw):
    def rights(ids):
        owner, *named = draw(st.lists(st.sampled_from(ids), min_size=1, max_size=3, unique=True))
        return tuple((who, draw(st.sampled_from([0, READ]))) for who in (owner, *sorted(named)))

    return Access(rights(UIDS), rights(GIDS), draw(st.sampled_from([0, READ])))


@pytest.fixture(scope="module")
def folder():
    need_root()
    with open_folder() as folder:
        yield folder


def readers_with(folder, access):
    with (folder / "file").open("wb") as file:
        set_access(file.fileno(), access)
    return readers(folder / "file")


@settings(max_examples=200)
@given(accesses(), accesses())
def test_no_form_of_an_access_lets_in_anyone_new(folder, first, second):
    allowed = readers_with(folder, first)
    assert access_of(folder / "file") == parse_access(str(first)) == first
    assert readers_with(folder, first.narrowed(first)) == allowed
    assert readers_with(folder, first.narrowed(second)) <= allowed & readers_with(folder, second)
    assert readers_with(folder, first.without_acl()) <= allowed
    assert readers_with(folder, first.held_by(0, 0)) == allowed


def test_an_acl_goes_through_compress_repack_and_decompress(folder):
    (source := folder / "s.fq").write_bytes(reads(3))
    os.chown(source, INSTRUMENT, GROUP)
    source.chmod(0o600)
    setfacl(source, f"u:{CUSTOMER}:r")
    (archive,) = fqfs.compress(source, level="fast")
    assert readers(archive) == {"instrument", "customer"}
    fqfs.repack(archive, level="default")
    (restored,) = fqfs.decompress(archive, folder / "out")
    assert access_of(restored) == access_of(source)


def test_mates_share_only_the_access_that_both_grant(folder):
    for name, mode in (("m_R1.fq", 0o644), ("m_R2.fq", 0o640)):
        (folder / name).write_bytes(reads(3))
        os.chown(folder / name, INSTRUMENT, GROUP)
        (folder / name).chmod(mode)
    (archive,) = fqfs.compress(sorted(folder.glob("m_R?.fq")), level="fast")
    assert readers(archive) == {"instrument", "colleague"}
