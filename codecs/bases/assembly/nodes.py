"""A *node* is a seed that recurs, with its count and the bases that follow it on either strand.

Each occurrence votes on those *flanks*, so they settle on the sample's true sequence whatever single reads
say. A seed whose occurrences keep disagreeing lies in a repeat, or beside a heterozygous site. Its node is
then *split*: each version of the bases around the seed gets a *long* node, whose key includes them. So k
grows only where the genome asks for it, and the coverage allows.

    word 0       count 15 | visited 1 | long 1 | conflict 4 | canonical k-mer 42
    words 1, 3   the first 32 bases of each flank
    words 2, 4   settled 6 | confirmed 6 | known 6 | its other 23 bases

The three lengths say how many first bases of the flank lead by one, two and three votes.

The seed's hash picks a *partition*, which has its own share of every table, so that threads need no locks.
Nodes lie in the order of their making and never move; a hash table of four-byte slots finds them.
"""

from typing import NamedTuple

from fqfs.codecs.bases.mapping.seeds import KMER_MASK, K, mix, opposite, slot_of
from fqfs.codecs.bases.packed import WINDOW, common_bases
from fqfs.jit import I64, U32, inline
from fqfs.jit.scalar import prefetch, shift_down

NODE = 5
KEY, _NEAR, _FAR = range(3)
FLANK = 55  # bases
LENGTH_BITS = 6
LENGTH_MASK = (1 << LENGTH_BITS) - 1
_KNOWN_SHIFT = 2 * (FLANK - WINDOW)
_CONFIRMED_SHIFT, _SETTLED_SHIFT = _KNOWN_SHIFT + LENGTH_BITS, _KNOWN_SHIFT + 2 * LENGTH_BITS
_FAR_MASK = (1 << _KNOWN_SHIFT) - 1

_CONFLICT_SHIFT, SPLIT = 2 * K, 15
_ENOUGH = 10  # occurrences that would have shown a second copy of a seed
LONG, VISITED = 1 << (_CONFLICT_SHIFT + 4), 1 << (_CONFLICT_SHIFT + 5)
COUNT_SHIFT, MAX_COUNT = 48, (1 << 15) - 1

PAGE_BITS = 8  # partitions take turns at pages of nodes, so the memory in use is one stretch
_SLOT_MASK = (1 << 32) - 1
ABSENT = -1


class NodeTable(NamedTuple):
    nodes: I64
    slots: U32  # 0, or bits of the hash above the node's number in its partition, counted from 1
    number_mask: int
    partition_bits: int
    context: int  # bases to either side of the seed in a long node's key. With 0, no node is split


class NodeKey(NamedTuple):
    seed: int  # the canonical k-mer, with `LONG` for a long node
    after: int  # of a long node: the first bases of each flank
    before: int


class Flank(NamedTuple):
    near: int
    far: int
    known: int


@inline
def count_of(node: I64) -> int:
    return int(node[KEY] >> COUNT_SHIFT)


@inline
def count_up(node: I64) -> None:
    if count_of(node) < MAX_COUNT:
        node[KEY] += 1 << COUNT_SHIFT


@inline
def is_split(node: I64) -> bool:
    return bool(((node[KEY] >> _CONFLICT_SHIFT) & SPLIT) == SPLIT)


@inline
def note_conflict(node: I64, change: int) -> None:
    """Move a node that is not split towards that, or away from it."""
    before = (node[KEY] >> _CONFLICT_SHIFT) & SPLIT
    node[KEY] += (max(min(before + change, SPLIT), 0) - before) << _CONFLICT_SHIFT


@inline
def flank_of(node: I64, side: int) -> Flank:
    """Side 0 follows the canonical k-mer, and side 1 its reverse complement."""
    far = node[_FAR + 2 * side]
    return Flank(node[_NEAR + 2 * side], far & _FAR_MASK, (far >> _KNOWN_SHIFT) & LENGTH_MASK)


@inline
def confirmed_length(node: I64, side: int) -> int:
    return int((node[_FAR + 2 * side] >> _CONFIRMED_SHIFT) & LENGTH_MASK)


@inline
def _settled_length(node: I64, side: int) -> int:
    return shift_down(node[_FAR + 2 * side], _SETTLED_SHIFT)


@inline
def _set_flank(node: I64, side: int, flank: Flank, confirmed: int, settled: int) -> None:
    lengths = (flank.known << _KNOWN_SHIFT) | (confirmed << _CONFIRMED_SHIFT) | (settled << _SETTLED_SHIFT)
    node[_NEAR + 2 * side], node[_FAR + 2 * side] = flank.near, (flank.far & _FAR_MASK) | lengths


@inline
def common_length(flank: Flank, other: Flank) -> int:
    """Return how many first bases two flanks share, of those that both know."""
    common = common_bases(flank.near, other.near)
    return min(
        common + (common == WINDOW) * common_bases(flank.far, other.far), min(flank.known, other.known)
    )


@inline
def reopen(node: I64, side: int, length: int) -> None:
    """Leave a flank's bases from `length` on with one vote, so that the next reads decide them anew."""
    confirmed, settled = min(confirmed_length(node, side), length), min(_settled_length(node, side), length)
    _set_flank(node, side, flank_of(node, side), confirmed, settled)


@inline
def is_finished(node: I64) -> bool:
    """Return whether so many reads agree on a node that more need only be counted."""
    settled = min(_settled_length(node, 0), _settled_length(node, 1))
    conflict = (node[KEY] >> _CONFLICT_SHIFT) & SPLIT
    return bool((settled == FLANK) & (conflict == 0) & (count_of(node) >= _ENOUGH))


@inline
def vote(node: I64, side: int, flank: Flank) -> int:
    """Let a read's flank vote on a node's. Return where they first differ, or `FLANK`.

    This is the Boyer-Moore majority vote, on a prefix. Bases up to the difference gain a vote. That base and
    all after it lose one, or give way if they have no more. A settled base stays.
    """
    own, confirmed, settled = flank_of(node, side), confirmed_length(node, side), _settled_length(node, side)
    agreed = common_length(flank, own)
    if settled < FLANK and agreed >= settled:
        winner = flank if confirmed <= agreed < flank.known else own
        now_confirmed = agreed if agreed < flank.known else max(confirmed, agreed)
        _set_flank(node, side, winner, now_confirmed, min(confirmed, agreed))
    return agreed if agreed < min(flank.known, own.known) else FLANK


@inline
def short_key(kmer: int) -> NodeKey:
    return NodeKey(kmer, 0, 0)


@inline
def _long_key(table: NodeTable, kmer: int, after: int, before: int) -> NodeKey:
    mask = (1 << (2 * table.context)) - 1
    return NodeKey(kmer | LONG, after & mask, before & mask)


@inline
def long_key_in(table: NodeTable, kmer: int, after: int, before: int) -> NodeKey:
    """Return the long key of a k-mer on either strand, given its flanks."""
    if kmer < opposite(kmer):
        return _long_key(table, kmer, after, before)
    return _long_key(table, opposite(kmer), before, after)


@inline
def key_of(table: NodeTable, node: I64) -> NodeKey:
    kmer = node[KEY] & KMER_MASK
    return _long_key(table, kmer, node[_NEAR], node[_NEAR + 2]) if node[KEY] & LONG else short_key(kmer)


@inline
def hash_of(table: NodeTable, key: NodeKey) -> int:
    """Return a key's hash. Its lowest bits are the partition, which a long node shares with its seed."""
    mixed, mask = mix(key.seed & KMER_MASK), (1 << table.partition_bits) - 1
    if key.seed & LONG:
        return (mix(mix(mixed + key.after) + key.before) & ~mask) | (mixed & mask)
    return mixed


@inline
def partition_of(table: NodeTable, mixed: int) -> int:
    return mixed & ((1 << table.partition_bits) - 1)


@inline
def node_at(table: NodeTable, partition: int, number: int) -> int:
    """Return the index in `nodes` of a partition's node, counted from 0."""
    page = ((number >> PAGE_BITS) << table.partition_bits) | partition
    return ((page << PAGE_BITS) | (number & ((1 << PAGE_BITS) - 1))) * NODE


@inline
def slots_of(table: NodeTable, partition: int) -> U32:
    size = len(table.slots) >> table.partition_bits
    return table.slots[partition * size : (partition + 1) * size]


@inline
def _fingerprint(table: NodeTable, mixed: int) -> int:
    return mixed & _SLOT_MASK & ~table.number_mask


@inline
def prefetch_slot(table: NodeTable, mixed: int) -> None:
    slots = slots_of(table, partition_of(table, mixed))
    prefetch(slots, slot_of(mixed, len(slots)))


@inline
def _probe(table: NodeTable, slots: U32, mixed: int, slot: int) -> int:
    """Return the first slot from `slot` on that is free, or has this hash's fingerprint."""
    while slots[slot] and (slots[slot] & ~table.number_mask) != _fingerprint(table, mixed):
        slot = slot + 1 if slot + 1 < len(slots) else 0
    return slot


@inline
def prefetch_node(table: NodeTable, mixed: int) -> int:
    """Start fetching the node that a hash most likely has. Return its index, or `ABSENT`."""
    partition = partition_of(table, mixed)
    slots = slots_of(table, partition)
    entry = slots[_probe(table, slots, mixed, slot_of(mixed, len(slots)))]
    at = node_at(table, partition, (entry & table.number_mask) - 1) if entry else ABSENT
    for word in (0, NODE - 1):
        prefetch(table.nodes, at + word)
    return at


@inline
def find_node(table: NodeTable, key: NodeKey, mixed: int) -> int:
    """Return the index in `nodes` of the node with this key and hash, or `ABSENT`."""
    partition = partition_of(table, mixed)
    slots = slots_of(table, partition)
    slot = _probe(table, slots, mixed, slot_of(mixed, len(slots)))
    while slots[slot]:
        at = node_at(table, partition, (slots[slot] & table.number_mask) - 1)
        found = key_of(table, table.nodes[at:])
        if found.seed == key.seed and found.after == key.after and found.before == key.before:
            return at
        slot = _probe(table, slots, mixed, slot + 1 if slot + 1 < len(slots) else 0)
    return ABSENT


@inline
def link_node(table: NodeTable, mixed: int, number: int) -> None:
    """Give a partition's node a slot."""
    slots = slots_of(table, partition_of(table, mixed))
    slot = slot_of(mixed, len(slots))
    while slots[slot]:
        slot = slot + 1 if slot + 1 < len(slots) else 0
    slots[slot] = _fingerprint(table, mixed) | (number + 1)
