"""Finds matches as a hash chain does, but with each chain laid out in a row.

DNA keeps chains full, and following their links is most of a deflater's time. Here the whole text is known,
so each hash is counted first and gets a *bucket* with room for all its positions, in order. Beside each
*entry* is a *tag*, the four bytes after those that were hashed, and one vector compares eight tags.

What a search finds is a *candidate*: a token, and above it a *rank*, the number of later entries passed.
"""

from typing import NamedTuple

import numpy as np

from fqfs.gzip.deflate.bits import low_bits
from fqfs.gzip.deflate.stretches import MAX_HISTORY, MAX_TEXT
from fqfs.gzip.deflate.tokens import MIN_MATCH, TOKEN_BITS, match
from fqfs.gzip.models.catalog import LIBDEFLATE_HASH, NO_HASH, SHIFTED_HASH, Model
from fqfs.jit import I32, U8, U16, U32, inline, kernel, subroutine
from fqfs.jit.memory import common_prefix
from fqfs.jit.scalar import bit_length, load_word, prefetch
from fqfs.jit.vector import LANES, bits, equal, load, lookup, unpack_pairs

MAX_HASH_BITS = 16
_MULTIPLIED = 4  # bytes under a multiplicative hash
_TAG_SIZE, _WORD = 4, 8
_GROUP = 16  # entries compared at a time. Each has a nibble of the result, a bit for each byte of its tag
_DEEP = 8 * _GROUP  # entries still to search, from which a rarer bucket is worth looking for
_NIBBLES = 0x1111111111111111  # the lowest bit of each
_TAG_LANES = -0x1B1B1B1B1B1B1B1C  # 0, 1, 2, 3, 0, 1... as pairs of bits
_RING = 1 << 10  # positions whose triples are remembered
_AHEAD = 2  # positions after a token's that lazy matching searches at
_BATCH = 768  # positions entered at a time, ahead of the search
# Where a server forbids speculative store bypass, a load waits until every earlier store knows its address.
# So the loops over all positions load for several of them, and only then store.
_STEP = 4
_TRIPLE_BITS = 15
# Progress: the positions that are entered in the buckets, and in the table of triples.
_ENTERED, _TRIPLED = range(2)


class Buckets(NamedTuple):
    text: U8
    hashed: int  # bytes under a hash
    hashes: U16  # of each position
    starts: I32  # of each bucket
    ends: I32  # of each bucket so far, if only some positions are entered
    positions: I32  # of each entry
    tags: U8
    tag_words: U32  # the same memory
    entries: I32  # of each position. Until it is entered, how many earlier ones have its hash
    triples: I32  # the latest position with each hash of three bytes, plus 1
    earlier_triples: I32  # what that was for each of the latest positions: a ring
    progress: I32

    @classmethod
    def new(cls) -> "Buckets":
        """Return room for any stretch. Memory that is never touched costs nothing."""
        size = _GROUP + MAX_HISTORY + MAX_TEXT + LANES
        starts, ends = np.empty((2, 1 << MAX_HASH_BITS), np.int32)
        positions, words, entries = np.empty((3, size), np.int32)
        return cls(
            text=np.empty(0, np.uint8),
            hashed=0,
            hashes=np.empty(size, np.uint16),
            starts=starts,
            ends=ends,
            positions=positions,
            tags=words.view(np.uint8),
            tag_words=words.view(np.uint32),
            entries=entries,
            triples=np.empty(1 << _TRIPLE_BITS, np.int32),
            earlier_triples=np.empty(_RING, np.int32),
            progress=np.empty(2, np.int32),
        )

    def over(self, text: U8, size: int, model: Model) -> "Buckets":
        """Return the same room, as empty buckets for the first `size` positions of a text."""
        hashed = MIN_MATCH if model.hashing == SHIFTED_HASH else _MULTIPLIED
        size = 0 if model.hashing == NO_HASH else size + (-size % _STEP)
        buckets = self._replace(text=text, hashed=hashed, hashes=self.hashes[:size])
        if size:
            _lay_out(buckets, model.hashing, model.hash_bits)
        return buckets


@inline
def multiplied(word: int, size: int, multiplier: int, hash_bits: int) -> int:
    """Return the multiplicative hash of a word's first `size` bytes."""
    return low_bits(low_bits(word, 8 * size) * multiplier, 32) >> (32 - hash_bits)


@inline
def _four(items: U16 | I32, at: int) -> tuple[int, int, int, int]:
    """Return `_STEP` items."""
    return items[at], items[at + 1], items[at + 2], items[at + 3]


@kernel
def _lay_out(buckets: Buckets, hashing: int, hash_bits: int) -> None:
    """Hash every position, and give each bucket its room: the first half of a counting sort."""
    text, hashes, ends, shift = buckets.text, buckets.hashes, buckets.ends, (hash_bits + 2) // 3
    if hashing == SHIFTED_HASH:
        for at in range(len(hashes)):
            hashes[at] = low_bits(
                (text[at] << (2 * shift)) ^ (text[at + 1] << shift) ^ text[at + 2], hash_bits
            )
    else:
        for at in range(len(hashes)):
            word = text[at] | (text[at + 1] << 8) | (text[at + 2] << 16) | (text[at + 3] << 24)
            hashes[at] = multiplied(word, _MULTIPLIED, hashing, hash_bits)
    for bucket in range(1 << hash_bits):
        ends[bucket] = 0
    for at in range(0, len(hashes), _STEP):
        a, b, c, d = four = _four(hashes, at)
        counts = (
            ends[a],
            ends[b] + (b == a),
            ends[c] + (c == a) + (c == b),
            ends[d] + (d == a) + (d == b) + (d == c),
        )
        for step in range(_STEP):
            buckets.entries[at + step], ends[four[step]] = counts[step], counts[step] + 1
    start = _GROUP
    for bucket in range(1 << hash_bits):
        count = ends[bucket]
        buckets.starts[bucket] = ends[bucket] = start
        start += count
    for triple in range(len(buckets.triples)):
        buckets.triples[triple] = 0
    buckets.progress[_ENTERED] = buckets.progress[_TRIPLED] = 0


@inline
def enter(buckets: Buckets, start: int, end: int) -> None:
    """Put these positions into their buckets. They must come in order, and once each."""
    for at in range(start, end):
        bucket = buckets.hashes[at]
        entry = buckets.ends[bucket]
        buckets.ends[bucket], buckets.entries[at] = entry + 1, entry
        buckets.positions[entry], buckets.tag_words[entry] = at, load_word(buckets.text, at + buckets.hashed)


@inline
def enter_all(buckets: Buckets, at: int) -> None:
    """Make sure that every position up to `_AHEAD` past `at` is entered."""
    start = buckets.progress[_ENTERED]
    if start > at + _AHEAD:
        return
    buckets.progress[_ENTERED] = end = min(at - at % _STEP + _BATCH, len(buckets.hashes))
    for position in range(start, end):
        entry = buckets.entries[position] + buckets.starts[buckets.hashes[position]]
        buckets.entries[position] = entry
        prefetch(buckets.positions, entry)  # stores that miss the cache would wait in line
        prefetch(buckets.tag_words, entry)
    for position in range(start, end, _STEP):
        word = load_word(buckets.text, position + buckets.hashed)
        for step, entry in enumerate(_four(buckets.entries, position)):
            buckets.positions[entry], buckets.tag_words[entry] = position + step, word >> (8 * step)


@inline
def candidate(token: int, rank: int) -> int:
    """Return a token with its rank."""
    return token | (rank << TOKEN_BITS)


@inline
def rank_in(found: int) -> int:
    """Return a candidate's rank."""
    return found >> TOKEN_BITS


@inline
def _newest(base: int, nibbles: int) -> tuple[int, int]:
    """Return the newest of the entries of a group whose nibbles are set, and the other nibbles."""
    bit = bit_length(nibbles) - 1
    return base + (bit >> 2), nibbles ^ (1 << bit)


@inline
def _start_alike(text: U8, at: int, source: int, size: int) -> bool:
    """Return whether two positions share their first few bytes."""
    return low_bits(load_word(text, at) ^ load_word(text, source), 8 * size) == 0


class Query(NamedTuple):
    at: int  # a position that is entered
    floor: int  # the earliest that a match may copy
    most: int  # bytes that a match may have


@inline
def _is_longer(text: U8, at: int, source: int, best: int) -> bool:
    """Return False if one word already shows that a match does not beat `best`."""
    last = best + 1 - _WORD
    return last <= 0 or load_word(text, at + last) == load_word(text, source + last)


@subroutine
def _finish_by_ending(
    buckets: Buckets, search: Query, top: int, bottom: int, found: int, best: int, nice: int
) -> int:
    """Finish `longest` over the entries `bottom:top` to the same result, or return -1 if that is no quicker.

    A longer match also has the bytes at which the best one fails. In a run of equal qualities those are far
    rarer than its first bytes, so their bucket is the one to look through.
    """
    at, floor, most = search
    text, positions, offset = buckets.text, buckets.positions, best + 1 - buckets.hashed
    enter_all(buckets, at + offset)
    last, first = buckets.entries[at + offset], buckets.starts[buckets.hashes[at + offset]]
    span = positions[top] - positions[top - 2 * _GROUP]  # of text, for this many entries of the own bucket
    if last - first > _GROUP and at + offset - positions[last - _GROUP] < span:
        return -1
    floor = max(floor, positions[bottom])
    for entry in range(last - 1, first - 1, -1):
        source = positions[entry] - offset
        if source < floor:
            break
        if source < positions[top] and _is_longer(text, at, source, best):
            length = common_prefix(text, at, text, source, most)
            if length > best:
                rank = buckets.entries[at] - 1 - buckets.entries[source]
                best, found = length, candidate(match(length, at - source), rank)
                if length >= nice:
                    break
    return found


@inline
def longest(buckets: Buckets, search: Query, depth: int, best: int, nice: int) -> int:
    """Return the nearest of the longest matches among the latest `depth` entries; 0 unless it beats `best`.

    The nearest with `nice` bytes ends the search, if `nice` is at least as many as a hash and a tag cover.
    """
    at, floor, most = search
    text, hashed, found = buckets.text, buckets.hashed, 0
    best, nice = max(best, hashed - 1), min(nice, most)
    if best >= most:
        return 0
    newest = buckets.entries[at] - 1
    top, bottom = newest + 1, max(buckets.starts[buckets.hashes[at]], newest + 1 - depth)
    tag = lookup(text, at + hashed, unpack_pairs(_TAG_LANES))
    unneeded = _NIBBLES * (15 & (15 << min(most - hashed, _TAG_SIZE)))  # bytes past `most` count as equal
    tried = hashed + _TAG_SIZE - 1  # up to this length, the tags are the quicker way
    while top > bottom:
        base = top - _GROUP
        same = unneeded | bits(equal(load(buckets.tags, _TAG_SIZE * base), tag))
        same |= bits(equal(load(buckets.tags, _TAG_SIZE * base + LANES), tag)) << LANES
        waiting = _NIBBLES << (_TAG_SIZE * max(bottom - base, 0))
        one = waiting & same  # the entries whose tags start with one right byte, and so on
        two = one & (same >> 1)
        three = two & (same >> 2)
        four = three & (same >> 3)
        while four:  # their tags cannot tell how long these are
            entry, four = _newest(base, four)
            source = buckets.positions[entry]
            if source < floor:
                break
            if _is_longer(text, at, source, best):
                length = common_prefix(text, at, text, source, most)
                if length > best:
                    best, found = length, candidate(match(length, at - source), newest - entry)
                    if length >= nice:
                        return found
        while waiting and best < hashed + (one != 0) + (two != 0) + (three != 0):
            chosen = one if one else waiting
            chosen = two if two else chosen
            chosen = three if three else chosen
            entry, rest = _newest(base, chosen)
            source = buckets.positions[entry]
            if source < floor:
                waiting &= (-1 << _TAG_SIZE) << (_TAG_SIZE * (entry - base))
            elif not _start_alike(text, at, source, hashed):
                waiting ^= chosen ^ rest  # it has other bytes with the same hash
            else:
                best = hashed + (one != 0) + (two != 0) + (three != 0)
                found = candidate(match(best, at - source), newest - entry)
                break
            one, two, three = one & waiting, two & waiting, three & waiting
        top = base if base > bottom and buckets.positions[base] > floor else bottom
        if top - bottom > _DEEP and best > tried:
            tried, finished = best, _finish_by_ending(buckets, search, top, bottom, found, best, nice)
            if finished >= 0:
                return finished
    return found


@inline
def next_match(buckets: Buckets, search: Query, first: int, depth: int, least: int) -> int:
    """Return the nearest match of `least` bytes or more among the ranks `first:depth`, or 0."""
    at, floor, most = search
    text, hashed = buckets.text, buckets.hashed
    if max(least, hashed) > most:
        return 0
    newest = buckets.entries[at] - 1
    top, bottom = newest + 1 - first, max(buckets.starts[buckets.hashes[at]], newest + 1 - depth)
    tag = lookup(text, at + hashed, unpack_pairs(_TAG_LANES))
    unneeded = _NIBBLES * (15 & (15 << min(max(least - hashed, 0), _TAG_SIZE)))
    while top > bottom and buckets.positions[top - 1] >= floor:
        base = top - _GROUP
        same = unneeded | bits(equal(load(buckets.tags, _TAG_SIZE * base), tag))
        same |= bits(equal(load(buckets.tags, _TAG_SIZE * base + LANES), tag)) << LANES
        same &= same >> 2
        waiting = same & (same >> 1) & (_NIBBLES << (_TAG_SIZE * max(bottom - base, 0)))
        while waiting:
            entry, waiting = _newest(base, waiting)
            source = buckets.positions[entry]
            if source < floor:
                return 0
            length = common_prefix(text, at, text, source, most)
            if length >= max(least, hashed):
                return candidate(match(length, at - source), newest - entry)
        top = base
    return 0


@subroutine
def nearest_triple(buckets: Buckets, search: Query) -> int:
    """Return a match of three bytes with the latest position that has their hash, or 0."""
    at, floor, most = search
    if most < MIN_MATCH:
        return 0
    for position in range(buckets.progress[_TRIPLED], at + 1):
        triple = multiplied(load_word(buckets.text, position), MIN_MATCH, LIBDEFLATE_HASH, _TRIPLE_BITS)
        buckets.earlier_triples[position & (_RING - 1)] = buckets.triples[triple]
        buckets.triples[triple] = buckets.progress[_TRIPLED] = position + 1
    source = buckets.earlier_triples[at & (_RING - 1)] - 1
    is_match = source >= floor and _start_alike(buckets.text, at, source, MIN_MATCH)
    return match(MIN_MATCH, at - source) if is_match else 0
