"""Reads objects for a forked process, through a fresh one. obstore's threads do not survive a fork.

Requests and answers are pickled, with a number each, over the helper's standard input and output. The helper
ends when its input does.
"""

import contextlib
import functools
import itertools
import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from fqfs.storage.failures import StoreError
from fqfs.storage.objects import ObjectStore
from fqfs.storage.store import StoredFile
from fqfs.storage.urls import Url

_REQUESTS_AT_ONCE = 16


class _Helper:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        self._lock, self._numbers = threading.Lock(), itertools.count()
        self._waiting: dict[int, Future[Any]] = {}
        self._has_ended = False
        threading.Thread(target=self._receive, name="fqfs-relay", daemon=True).start()

    def ask(self, url: Url, method: str, *arguments: object) -> Any:
        assert self._process.stdin
        answer, number = Future[Any](), next(self._numbers)
        self._waiting[number] = answer
        with contextlib.suppress(BrokenPipeError, EOFError):
            if not self._has_ended:
                with self._lock:
                    self._process.stdin.write(pickle.dumps((number, url, method, arguments)))
                    self._process.stdin.flush()
                return answer.result()
        raise StoreError("the process that fetched it for this forked one has ended. Start again.", url)

    def _receive(self) -> None:
        assert self._process.stdout
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                number, result = pickle.load(self._process.stdout)
                answer = self._waiting.pop(number)
                (answer.set_exception if isinstance(result, Exception) else answer.set_result)(result)
        self._has_ended = True
        for answer in list(self._waiting.values()):
            answer.set_exception(EOFError())


@functools.cache
def _helper_of(process: int) -> _Helper:
    return _Helper()


class RelayedStore(ObjectStore):
    """It can do what reading one object takes."""

    def stat(self, path: str) -> StoredFile | None:
        found: StoredFile | None = _helper_of(os.getpid()).ask(self.url, "stat", path)
        return found

    def read_range(self, file: StoredFile, start: int, end: int) -> bytes:
        data: bytes = _helper_of(os.getpid()).ask(self.url, "read_range", file, start, end)
        return data


def _serve() -> None:
    store_of, lock = functools.lru_cache(ObjectStore), threading.Lock()

    def answer(number: int, url: Url, method: str, arguments: tuple[object, ...]) -> None:
        try:
            result = getattr(store_of(url), method)(*arguments)
        except Exception as error:  # it is the asker's to raise
            result = error
        with lock:
            sys.stdout.buffer.write(pickle.dumps((number, result)))
            sys.stdout.buffer.flush()

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # what Ctrl-C means is for the asker to decide
    pool = ThreadPoolExecutor(_REQUESTS_AT_ONCE)
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            pool.submit(answer, *pickle.load(sys.stdin.buffer))
    os._exit(0)  # nobody waits for the answers that are still to come


if __name__ == "__main__":
    _serve()
