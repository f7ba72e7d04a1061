"""Ordered work on a thread pool. Kernels release the GIL, so threads are enough."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def map_in_order(work: Callable[[T], R], items: Iterable[T], threads: int, spare: int = 0) -> Generator[R]:
    """Yield `work(item)` for each item. At most `threads + spare` items are held, and the one being made."""
    if threads == 1:
        yield from map(work, items)
        return
    pool, process = ThreadPoolExecutor(threads, "fqfs"), os.getpid()
    running: deque[Future[R]] = deque()
    try:
        for item in items:
            running.append(pool.submit(work, item))
            del item
            while running and (len(running) > threads + spare or running[0].done()):
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        if os.getpid() == process:  # a forked child has the pool's locks, but not the threads that hold them
            pool.shutdown(cancel_futures=True)
