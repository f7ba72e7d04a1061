"""Predicts a block's codes from its symbols' counts, down to the ties that zlib breaks with its heap."""

import numpy as np

from fqfs.gzip.deflate.bits import low_bits
from fqfs.gzip.deflate.codes import LITERAL_ROOM, MAX_LENGTH
from fqfs.jit import I32, I64, inline, subroutine

# An item of the heap is a node (10 bits) below its key: its subtree's height (8 bits), and its count.
_NODE_BITS, _HEIGHT_BITS = 10, 8
_NODES = 2 * LITERAL_ROOM
# Scratch space: the heap, from 1; nodes as they left it; each one's parent, later its length; codes a length.
_HEAP, _ORDER, _PARENTS, _PER_LENGTH = (_NODES * area for area in range(4))


def huffman_scratch() -> I64:
    return np.zeros(_PER_LENGTH + MAX_LENGTH + 2, np.int64)


@inline
def _sift_down(heap: I64, size: int, place: int, item: int) -> None:
    """Put an item at or below a place. Of equal children the right one rises, and neither passes an equal."""
    while 2 * place <= size:
        child = 2 * place
        child += child < size and heap[child + 1] >> _NODE_BITS <= heap[child] >> _NODE_BITS
        if item >> _NODE_BITS <= heap[child] >> _NODE_BITS:
            break
        heap[place], place = heap[child], child
    heap[place] = item


@inline
def _item(count: int, height: int, node: int) -> int:
    """Return an item of the heap."""
    return (((count << _HEIGHT_BITS) | height) << _NODE_BITS) | node


@subroutine
def _build_tree(counts: I32, scratch: I64) -> int:
    """Join the two rarest nodes until one is left, and return how many nodes there are.

    A code gets at least two symbols.
    """
    heap, order, parents = scratch[_HEAP:], scratch[_ORDER:], scratch[_PARENTS:]
    size, highest = 0, -1
    for symbol in range(len(counts)):
        if counts[symbol]:
            size, highest = size + 1, symbol
            heap[size] = _item(counts[symbol], 0, symbol)
    while size < 2:
        symbol = highest + 1 if highest < 2 else 0
        size, highest = size + 1, max(highest, symbol)
        heap[size] = _item(1, 0, symbol)
    for place in range(size // 2, 0, -1):
        _sift_down(heap, size, place, heap[place])
    done, node = 0, len(counts)
    while size > 1:
        first, size = heap[1], size - 1
        _sift_down(heap, size, 1, heap[size + 1])
        second = heap[1]
        order[done], order[done + 1] = low_bits(first, _NODE_BITS), low_bits(second, _NODE_BITS)
        parents[order[done]] = parents[order[done + 1]] = node
        first, second = first >> _NODE_BITS, second >> _NODE_BITS
        height = max(low_bits(first, _HEIGHT_BITS), low_bits(second, _HEIGHT_BITS)) + 1
        _sift_down(heap, size, 1, _item((first >> _HEIGHT_BITS) + (second >> _HEIGHT_BITS), height, node))
        done, node = done + 2, node + 1
    order[done] = node - 1
    return done + 1


@subroutine
def predict_lengths(counts: I32, longest: int, lengths: I32, scratch: I64) -> None:
    """Set each symbol's length by Huffman's algorithm, with none above `longest`."""
    nodes = _build_tree(counts, scratch)
    order, depths, per_length = scratch[_ORDER:], scratch[_PARENTS:], scratch[_PER_LENGTH:]
    for symbol in range(len(counts)):
        lengths[symbol] = 0
    for length in range(longest + 1):
        per_length[length] = 0
    depths[order[nodes - 1]] = too_deep = 0
    for place in range(nodes - 2, -1, -1):
        node = order[place]
        too_deep += depths[depths[node]] == longest
        depths[node] = min(depths[depths[node]] + 1, longest)
        if node < len(counts):
            lengths[node] = depths[node]
            per_length[depths[node]] += 1
    if not too_deep:
        return
    for _ in range((too_deep + 1) // 2):  # each time, a shorter code gives up half its room
        length = longest - 1
        while not per_length[length]:
            length -= 1
        per_length[length] -= 1
        per_length[length + 1] += 2
        per_length[longest] -= 1
    length = longest
    for place in range(nodes - 1):  # the rarest symbols get the longest codes
        if order[place] < len(counts):
            while not per_length[length]:
                length -= 1
            lengths[order[place]] = length
            per_length[length] -= 1
