"""The dictionary of a superblock's recurring reads: what the assembler makes of that superblock alone."""

from collections.abc import Sequence

import numpy as np

from fqfs.codecs.bases.assembly.contigs import paths_of
from fqfs.codecs.bases.assembly.graph import Graph
from fqfs.codecs.bases.assembly.occurrences import (
    HASH,
    OCCURRENCE,
    Occurrences,
    ReadShare,
    grouped,
    occurrences_of,
    read_batch,
)
from fqfs.codecs.bases.assembly.pages import MAX_PAGE
from fqfs.codecs.bases.mapping.seeds import find_seeds
from fqfs.codecs.bases.packed import NO_SEQUENCE, Packed
from fqfs.codecs.qualities.static import Reads
from fqfs.jit import Strings

_MEMORY = 48 << 20
_PROBE_BASES = 1 << 18
# The time is worth it if an eighth of the probe's seeds are common, or if those seen just twice point
# to a coverage of about 2x over the superblock.
_COMMON_WEIGHT, _NEEDED_QUARTERS = 6, 3


def _occurrences(blocks: Sequence[Sequence[ReadShare]]) -> Occurrences:
    batch = read_batch(blocks)
    return occurrences_of(batch, find_seeds(batch.codes, batch.size), partition_bits=0)


def _recurs(share: ReadShare, total: int) -> bool:
    data, offsets = share.bases
    probe = Strings(data, offsets[: np.searchsorted(offsets, _PROBE_BASES) + 1])
    _, uses = np.unique(
        _occurrences([[Reads(probe, share.qualities)]]).rows[HASH::OCCURRENCE], return_counts=True
    )
    twice, common = int(np.count_nonzero(uses == 2)), int((uses[uses > 2] - 1).sum())
    evidence = _COMMON_WEIGHT * common + twice * total // max(probe.size, 1)
    return 4 * evidence > _NEEDED_QUARTERS * int(uses.sum())


def build_dictionary(blocks: Sequence[Sequence[ReadShare]]) -> Packed:
    """Return the sequence that recurs in these blocks, or none if a probe finds too little."""
    total = sum(share.bases.size for shares in blocks for share in shares)
    if not any(_recurs(share, total) for share in blocks[len(blocks) // 2]):
        return NO_SEQUENCE
    graph = Graph(_MEMORY, first_bloom=total // 4, partition_bits=0, context=0)
    graph.fill(map(_occurrences, grouped(blocks)), threads=1)
    dictionary = paths_of(graph.table, is_sparse=False).contigs
    return dictionary if dictionary.length <= MAX_PAGE else NO_SEQUENCE
