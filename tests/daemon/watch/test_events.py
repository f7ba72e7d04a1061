import contextlib
import errno
import threading

import pytest
from watchdog.observers import Observer

from fqfs.daemon.watch import events
from support.mounting import eventually


@contextlib.contextmanager
def listening(root):
    woken = threading.Event()
    listener = events.Events(root, woken.set)
    try:
        eventually(woken.is_set)
        assert listener.take() == ([], True), "what happened before the watches were set needs a scan"
        yield listener
    finally:
        listener.stop()


@pytest.mark.parametrize("name", ["sequencer", "link"])
def test_events_name_paths_as_the_configuration_does(site, name):
    (site.root / "link").symlink_to(site.sources)
    with listening(site.root / name) as listener:
        site.put("s.fq", b"")
        eventually(lambda: site.root / name / "s.fq" in listener.take()[0])


def test_a_flood_of_events_asks_for_a_scan(site, monkeypatch):
    monkeypatch.setattr(events, "_MOST_HINTS", 0)
    with listening(site.sources) as listener:
        site.put("s.fq", b"")
        eventually(lambda: listener.take()[1])


def test_running_out_of_watches_is_only_a_warning(site, monkeypatch, caplog):
    def refuse(*_, **__):
        raise OSError(errno.ENOSPC, "inotify watch limit reached")

    monkeypatch.setattr(Observer, "schedule", refuse)
    with listening(site.sources):
        assert "no file events (inotify watch limit reached). Scans go on." in caplog.text
