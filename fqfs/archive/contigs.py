"""An archive's contigs, stored in pages and loaded as blocks need them."""

import threading
from collections.abc import Callable, Iterator

import numpy as np

from fqfs.codecs.bases.packed import Packed
from fqfs.codecs.bases.pages import decode_page
from fqfs.codecs.bases.segments import CONTIGS, END, POSITION, SEGMENT, SOURCE, START
from fqfs.codecs.wire import Data, check
from fqfs.jit import I64
from fqfs.options import Level

# Small pages keep a first read cheap. Context mixing needs large ones to learn from.
PAGE_BASES = {Level.FAST: 1 << 18, Level.DEFAULT: 1 << 18, Level.MAX: 1 << 22}


def pages_of(sequence: Packed, page_bases: int) -> Iterator[Packed]:
    for start in range(0, sequence.length, page_bases):
        page = Packed.blank(min(page_bases, sequence.length - start))
        page.body[:] = sequence.body[start // 4 :][: len(page.body)]
        yield page


class PagedContigs:
    """A damaged page costs only the blocks that have a read in or beside it."""

    def __init__(
        self, length: int, page_bases: int, reference: Packed, read_page: Callable[[int], Data]
    ) -> None:
        self.sequence, self._page_bases = Packed.blank(length), page_bases
        self._reference, self._read_page = reference, read_page
        self._is_missing = np.ones(-(-length // page_bases), bool)
        self._lock = threading.Lock()

    @property
    def loaded_bytes(self) -> int:
        return int(np.count_nonzero(~self._is_missing)) * self._page_bases // 4

    def load(self, segments: I64) -> None:
        if not self._is_missing.any():
            return
        rows = segments.reshape(-1, SEGMENT)
        rows = rows[rows[:, SOURCE] == CONTIGS]
        # Deletions make a segment cover more of the contig than of the read, but never twice as much.
        span, position = 2 * (rows[:, END] - rows[:, START]), rows[:, POSITION]
        lowest = np.where(position >= 0, position - 1, ~position - span)
        pages = len(self._is_missing)
        first, last = (
            np.clip(bound // self._page_bases, 0, pages - 1) for bound in (lowest, lowest + span + 1)
        )
        is_needed = (
            np.bincount(first, minlength=pages + 1) - np.bincount(last + 1, minlength=pages + 1)
        ).cumsum() > 0
        with self._lock:
            for number in np.flatnonzero(is_needed[:-1] & self._is_missing).tolist():
                page, start = decode_page(self._read_page(number), self._reference), number * self._page_bases
                check(page.length == min(self._page_bases, self.sequence.length - start), "contig page")
                self.sequence.body[start // 4 :][: len(page.body)] = page.body
                self._is_missing[number] = False
