"""The dictionary of a superblock's recurring reads: what the assembler makes of that superblock alone."""

from collections.abc import Sequence

import numpy as np

from fqfs.codecs.bases.assembly.contigs import assemble
from fqfs.codecs.bases.assembly.graph import KEY, NO_OCCURRENCES, OCCURRENCE, Graph, occurrences_of
from fqfs.codecs.bases.assembly.pages import MAX_PAGE
from fqfs.codecs.bases.letters import choose_alphabet, spell
from fqfs.codecs.bases.packed import NO_SEQUENCE, Packed
from fqfs.jit import I64, Strings

_MEMORY = 48 << 20
_PROBE_BASES = 1 << 18
# The time is worth it if an eighth of the probe's seeds are common, or if those seen just twice point
# to a coverage of about 2x over the superblock.
_COMMON_WEIGHT, _NEEDED_QUARTERS = 6, 3


def seeds_of(pair: Sequence[Strings]) -> list[I64]:
    """Return what `Graph.add` takes, for one block of a member and of its mate, if it has one."""
    found = [NO_OCCURRENCES]
    for bases in pair:
        found.append(
            occurrences_of(
                spell(bases.data, bases.size, choose_alphabet([bases])).codes, bases.offsets, found[-1]
            )
        )
    return [occurrences.rows for occurrences in found[1:]]


def pairs_of(members: Sequence[Strings]) -> list[Sequence[Strings]]:
    """Split one block's members into R1 and R2, I1 and I2, and so on."""
    return [members[first : first + 2] for first in range(0, len(members), 2)]


def _recurs(block: Strings, total: int) -> bool:
    probe = Strings(block.data, block.offsets[: np.searchsorted(block.offsets, _PROBE_BASES) + 1])
    _, uses = np.unique(seeds_of([probe])[0][KEY::OCCURRENCE], return_counts=True)
    twice, common = int(np.count_nonzero(uses == 2)), int((uses[uses > 2] - 1).sum())
    evidence = _COMMON_WEIGHT * common + twice * total // max(probe.size, 1)
    return 4 * evidence > _NEEDED_QUARTERS * int(uses.sum())


def build_dictionary(members: Sequence[Sequence[Strings]]) -> Packed:
    """Return the sequence that recurs in these members' blocks, or none if a probe finds too little."""
    total = sum(block.size for blocks in members for block in blocks)
    if not any(_recurs(blocks[len(blocks) // 2], total) for blocks in members):
        return NO_SEQUENCE
    graph = Graph(_MEMORY, first_filter=total // 4)
    for block in zip(*members, strict=True):
        for pair in pairs_of(block):
            graph.add(*seeds_of(pair))
    dictionary = assemble(graph.nodes)
    return dictionary if dictionary.length <= MAX_PAGE else NO_SEQUENCE
