"""Which folders and files the cache trusts, and what it lets go."""

import os
import stat
import time

import pytest

from fqfs.archive.references import load_reference
from fqfs.demo import simulate
from fqfs.errors import FileError
from fqfs.jit import cache
from fqfs.util import cache_dir

MODULE = "fqfs.fastq.parser"
OTHER_USER = 54321
DAY = 24 * 3600
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")


def forget():
    cache_dir.folder.cache_clear()
    cache_dir._folders.cache_clear()


@pytest.fixture
def place(tmp_path, monkeypatch):
    """A cache folder that holds one module. The next choice is under `tmp_path / "next"`."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "above" / "base"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "next"))
    forget()
    cache.write(cache.path_of(MODULE), b"code")
    assert cache.read(MODULE) == b"code"
    forget()
    yield tmp_path / "above" / "base" / "fqfs"
    forget()


def aged(path, days, size=1):
    path.parent.mkdir(mode=0o700, exist_ok=True)
    with path.open("ab") as file:
        file.truncate(max(size, file.tell()))
    os.utime(path, (time.time() - days * DAY,) * 2)
    return path


@pytest.mark.parametrize("mode", [0o770, 0o707])
@pytest.mark.parametrize("step", [".", "..", "../.."])
def test_a_folder_that_others_can_write_or_replace_is_passed_over(place, tmp_path, step, mode):
    (place / step).chmod(mode)
    assert cache.read(MODULE) is None
    assert cache_dir.folder() == tmp_path / "next" / "fqfs"


@as_root
@pytest.mark.parametrize("step", [".", "..", "../..", "fqfs.*.o"])
def test_what_another_user_owns_is_not_read(place, step):
    os.chown(next(place.glob(step)) if "*" in step else place / step, OTHER_USER, -1)
    assert cache.read(MODULE) is None


def test_a_sticky_folder_will_do_as_a_parent_but_not_as_the_cache(place):
    place.parent.chmod(0o1777)
    assert cache.read(MODULE) == b"code"
    place.chmod(0o1777)
    forget()
    assert cache.read(MODULE) is None


def test_a_link_above_the_cache_is_judged_by_where_it_leads(place, tmp_path, monkeypatch):
    (tmp_path / "link").symlink_to(place.parent)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "link"))
    assert cache_dir.folder() == place
    (tmp_path / "above").chmod(0o777)
    forget()
    assert cache_dir.folder() != place


@pytest.mark.parametrize("fault", ["writable", "link", "pipe", "torn"])
def test_an_unsound_file_is_not_read_and_a_link_is_not_written_through(place, tmp_path, fault):
    path = cache.path_of(MODULE)
    if fault == "writable":
        path.chmod(0o664)
    elif fault == "torn":
        path.write_bytes(path.read_bytes()[:-1])
    else:
        moved = path.rename(tmp_path / "moved")
        path.symlink_to(moved) if fault == "link" else os.mkfifo(path)
    assert cache.read(MODULE) is None
    if fault != "pipe":
        cache.write(path, b"new")
        assert cache.read(MODULE) == b"new" and not path.is_symlink()


def test_the_cache_is_private_whatever_the_umask(place, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "new" / "base"))
    before = os.umask(0)
    try:
        cache.write(cache.path_of(MODULE), b"code")
    finally:
        os.umask(before)
    assert cache_dir.folder() == tmp_path / "new" / "base" / "fqfs"
    assert stat.S_IMODE(cache.path_of(MODULE).stat().st_mode) == 0o600


def test_with_no_lasting_folder_a_passing_one_is_used_and_with_none_the_error_says_so(
    place, tmp_path, monkeypatch
):
    monkeypatch.setattr(cache_dir, "_candidates", list)
    monkeypatch.setattr(cache_dir, "_temporary_bases", lambda: [tmp_path])
    cache.write(cache.path_of(MODULE), b"passing")
    assert cache_dir.folder().parent == tmp_path and cache.read(MODULE) == b"passing"
    monkeypatch.setattr(cache_dir, "_temporary_bases", list)
    forget()
    with pytest.raises(FileError, match="Set NUMBA_CACHE_DIR"):
        cache_dir.folder()


def test_files_unused_for_a_month_go_and_reading_one_keeps_it(place):
    gone = [aged(place / name, 31) for name in ("old-1.o", ".1.fqfs-partial", "references/a.index")]
    kept = [aged(place / "other-1.o", 29), aged(place / "notes.txt", 99), aged(cache.path_of(MODULE), 99)]
    assert cache.read(MODULE) == b"code"
    cache_dir.prune()
    assert [path for path in gone + kept if path.exists()] == kept


def test_over_its_room_the_least_recently_used_go_but_never_todays(place):
    files = [aged(place / f"big-{days}.o", days, 12 << 20) for days in (2, 3, 4)]
    cache_dir.prune()
    assert [path.exists() for path in files] == [True, True, False]
    today = [aged(place / f"today-{number}.o", 0.5, 12 << 20) for number in range(4)]
    cache_dir.prune()
    assert [path for path in files + today if path.exists()] == today


def test_caching_a_reference_prunes_old_ones_and_one_that_others_can_write_is_replaced(tmp_path, request):
    (small := tmp_path / "small.fa").write_bytes(simulate.fasta(simulate.genome(1000)))
    load_reference(small)  # so that its kernels are loaded before the cache moves
    place = request.getfixturevalue("place")
    old = aged(place / "references" / "old.bases", 31)
    (fasta := tmp_path / "genome.fa").write_bytes(simulate.fasta(simulate.genome(1 << 22)))
    first = load_reference(fasta).id
    (cached,) = old.parent.iterdir()
    assert cached != old
    cached.chmod(0o666)
    assert load_reference(fasta).id == first
    assert stat.S_IMODE(cached.stat().st_mode) == 0o600
