"""Lets a reader go on when another host replaces its archive, which on NFS ends every open descriptor."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from fqfs.errors import Error
from fqfs.fusefs.content.bgzf import Buffers
from fqfs.fusefs.content.files import File
from fqfs.fusefs.content.window import TextWindow
from fqfs.fusefs.names.nodes import Node, Presentation
from fqfs.util.stamps import is_stale

T = TypeVar("T")
_MOST_REOPENS = 3  # in one read


class ResumingFile:
    """`find` gives the node that the file's name has now, and `open` opens a node."""

    def __init__(self, path: str, file: File, find: Callable[[], Node], open: Callable[[Node], File]) -> None:
        self._path, self._find, self._open = path, find, open
        self._files, self._lock = [file], threading.Lock()  # other threads may still be in the earlier ones
        self._last = file.node()

    def node(self) -> Node:
        try:
            self._last = self._files[-1].node()
        except (Error, OSError) as error:
            if not is_stale(error):
                raise
        return self._last

    def read(self, offset: int, size: int) -> Buffers:
        return self._resuming(lambda file: file.read(offset, size))

    def show(self, offset: int, size: int, window: TextWindow) -> list[memoryview]:
        return self._resuming(lambda file: file.show(offset, size, window))

    def _resuming(self, use: Callable[[File], T]) -> T:
        for _ in range(_MOST_REOPENS):
            file = self._files[-1]
            try:
                return use(file)
            except (Error, OSError) as error:
                if not is_stale(error):
                    raise
            self._reopen(file)
        return use(self._files[-1])

    def _reopen(self, stale: File) -> None:
        with self._lock:
            if self._files[-1] is not stale:
                return
            last = self._last
            try:
                now = self._find()
            except FileNotFoundError:
                now = None
            # A gzip that has gained its recipe can go on as BGZF, but not the other way round.
            can_serve = now and (last.form is not Presentation.ORIGINAL or now.form is last.form)
            if not (now and can_serve and last.digest and now.digest == last.digest):
                raise Error(
                    "another host has replaced it by other content while it was open. Start again.",
                    self._path,
                )
            self._files.append(self._open(replace(now, form=last.form)))

    def close(self) -> None:
        for file in self._files:
            file.close()
