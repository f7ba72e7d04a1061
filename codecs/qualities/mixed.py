"""Qualities through adaptive context mixing. Each is a few yes-or-no questions, fewest for the commonest."""

from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from fqfs.codecs.coded import Coded
from fqfs.codecs.entropy.alphabet import Alphabet
from fqfs.codecs.entropy.context_mixer import (
    ONE,
    Mixer,
    add_context,
    clear_contexts,
    code_bit,
    decoder_of,
    encode_with,
    table_bits_for,
)
from fqfs.codecs.entropy.features import LEVELS
from fqfs.codecs.qualities.static import Reads
from fqfs.codecs.wire import Data, Packer, Unpacker, check
from fqfs.jit import I64, NO_STRINGS, U8, Strings, inline, kernel, room
from fqfs.jit.scalar import bit_length

NO_READS = Reads(NO_STRINGS, NO_STRINGS.data)
_CYCLES = 1024  # later cycles share the last one's statistics
_SAMPLE_SIZE = 1 << 18
_WORTH_A_SHARE = 1000  # contexts must save one part in this many to be worth their time
_MOST_TABLE_BITS = 23
_FEW = 4  # so few qualities need fewer contexts
_MOST_QUESTIONS = 12  # for each quality of a block, on average. Seven can tell any alphabet apart
_LEAF = LEVELS  # a child from here up is a symbol
_HISTORY_MASK, _BASES_MASK = (1 << 56) - 1, (1 << 48) - 1
_WITH_BASES, _WITH_MATE, _WITH_CYCLE = 1, 2, 4


class _QualityJob(NamedTuple):
    reads: Reads
    mate: Reads
    extras: int  # which optional contexts are used
    values: U8
    numbers: U8  # each value's place in `values`
    cuts: U8  # node `i` asks whether the symbol is above `cuts[i]`
    children: U8  # two a node
    cycle_means: I64


@inline
def _base(bases: Strings, at: int, end: int) -> int:
    """Return three bits that tell A, C, G, T, N and the read's end apart."""
    letter = bases.data[at]
    return int(letter >> 1 & 7 if letter >= 64 else letter & 3) if at < end else 4


@inline
def _homopolymer(bases: Strings, at: int, start: int, end: int) -> int:
    behind = ahead = 0
    while behind < 7 and at - behind > start and bases.data[at - behind - 1] == bases.data[at]:
        behind += 1
    while ahead < 7 and at + ahead + 1 < end and bases.data[at + ahead + 1] == bases.data[at]:
        ahead += 1
    return behind << 3 | ahead


@inline
def _mate_of(mate: Reads, record: int) -> tuple[int, int, int]:
    """Return where the mate's qualities start, how many there are, and their mean in quarters."""
    offsets, total = mate.bases.offsets, 0
    if record + 1 >= len(offsets):
        return 0, 0, 0
    start, length = offsets[record], offsets[record + 1] - offsets[record]
    for at in range(start, start + min(length, _CYCLES)):
        total += mate.qualities[at]
    return start, length, 2 * total // max(min(length, _CYCLES), 1)


@kernel
def _code_qualities(mixer: Mixer, job: _QualityJob) -> bool:
    """Return whether the questions were few enough. A lopsided tree could take 127 for every quality."""
    bases, qualities, kinds = job.reads.bases, job.reads.qualities, len(job.values)
    gain, questions = max(64 // kinds, 1), _MOST_QUESTIONS * bases.offsets[len(bases.offsets) - 1]
    coarse = max(bit_length(kinds - 1) - 3, 0)  # the shift that leaves at most eight levels
    for record in range(len(bases.offsets) - 1):
        start, end = bases.offsets[record], bases.offsets[record + 1]
        mate_start, mate_length, mate_mean = (
            _mate_of(job.mate, record) if job.extras & _WITH_MATE else (0, 0, 0)
        )
        history = fast = slow = total = variation = changes = run = 0
        around = (
            _base(bases, start, end) << 3 | _base(bases, start + 1, end) if job.extras & _WITH_BASES else 0
        )
        for at in range(start, end):
            last, second, third = history & 0x7F, history >> 7 & 0x7F, history >> 14 & 0x7F
            cycle, rough = min(at - start, _CYCLES - 1), last >> coarse
            clear_contexts(mixer)
            add_context(mixer, last << 8 | slow >> 10, 2 * ONE)
            if kinds > _FEW:
                add_context(mixer, (last << 7 | second) << 4 | variation >> 10, ONE // 8)
            add_context(mixer, history & (_HISTORY_MASK if kinds <= 8 else 0x1FFFFF), ONE // 8)
            if kinds > _FEW:
                add_context(mixer, ((fast >> 9) << 7 | max(second, third)) << 3 | rough, ONE // 8)
            add_context(
                mixer, ((total // (at - start + 1) >> 7) << 8 | min(cycle >> 4, 20)) << 3 | rough, ONE // 8
            )
            add_context(
                mixer,
                ((min(run, 31) << 8 | bit_length(changes)) << 8 | min(end - at, 4)) << 7 | last,
                ONE // 8,
            )
            if job.extras & _WITH_CYCLE:
                add_context(mixer, cycle << 7 | last, ONE // 8)
                add_context(mixer, ((job.cycle_means[cycle] >> 8) << 8 | slow >> 11) << 3 | rough, ONE // 8)
            if job.extras & _WITH_MATE:
                opposite = job.mate.qualities[mate_start + at - start] if at - start < mate_length else 0
                add_context(mixer, (mate_mean << 8 | opposite >> 2) << 3 | rough, ONE // 8)
            if job.extras & _WITH_BASES:
                around = (around << 3 | _base(bases, at + 2, end)) & _BASES_MASK  # ends two bases ahead
                add_context(mixer, (around >> 3 & 0o777) << 7 | last, ONE // 6)
                if kinds > _FEW:
                    add_context(mixer, (around & 0o777777) << 3 | rough, ONE // 8)
                if kinds > _FEW:
                    add_context(
                        mixer,
                        ((_homopolymer(bases, at, start, end) << 3 | around >> 6 & 7) << 7 | last) << 3
                        | second >> coarse,
                        ONE // 8,
                    )
                add_context(mixer, around >> 3 & (1 << 36) - 1, ONE // 2)
            symbol, node = job.numbers[qualities[at] & 0x7F], 0 if kinds > 1 else _LEAF
            while node < _LEAF:
                node = job.children[2 * node + code_bit(mixer, int(symbol > job.cuts[node]), node)]
                questions -= 1
            if questions < 0:
                return False
            symbol = node - _LEAF
            qualities[at], level = job.values[symbol], min(symbol * gain, 63) << 8
            history = (history << 7 | symbol) & _HISTORY_MASK
            variation += min(abs(symbol - last) * gain << 9, 0x3FFF) - variation >> 3
            fast, slow = (
                (fast + (level - fast >> 2), slow + (level - slow >> 4)) if at > start else (level, level)
            )
            total, changes, run = total + level, changes + (symbol != last), run + 1 if symbol == last else 0
            job.cycle_means[cycle] += level - job.cycle_means[cycle] >> 5
    return True


def _questions(count: int, cut_of: Callable[[int, int, int], int]) -> tuple[bytes, U8]:
    """Return the cuts and children of a tree over `count` symbols, numbered level by level.

    `cut_of` takes a node, and the first and last symbol below it.
    """
    spans, cuts, children = [(0, count - 1)] * (count > 1), bytearray(), []
    for node, (first, last) in enumerate(spans):
        cuts.append(cut := cut_of(node, first, last))
        check(first <= cut < last, "quality questions")
        for low, high in ((first, cut), (cut + 1, last)):
            children.append(_LEAF + low if low == high else len(spans))
            spans += [(low, high)] * (low < high)
    return bytes(cuts), np.array(children, np.uint8)


class MixedQualities:
    """The model of a block's qualities: their alphabet, the questions, and the contexts to use."""

    def __init__(self, values: bytes, cuts: bytes, extras: int) -> None:
        self._values, self._cuts, self._extras = values, cuts, extras
        self.needs_bases, self.needs_mate = bool(extras & _WITH_BASES), bool(extras & _WITH_MATE)
        _, self._children = _questions(len(values), lambda node, *_: cuts[node])

    @classmethod
    def unpack(cls, model: Data) -> "MixedQualities":
        stored = Unpacker(model)
        values = Alphabet.unpack(stored).values
        return cls(
            values, bytes(stored.raw(len(values) - 1)), stored.number(_WITH_BASES | _WITH_MATE | _WITH_CYCLE)
        )

    def pack(self) -> bytes:
        return Packer().string(self._values).raw(self._cuts).number(self._extras).bytes()

    def _run(self, mixer: Mixer, reads: Reads, mate: Reads) -> bool:
        values, numbers = np.frombuffer(self._values, np.uint8), np.zeros(LEVELS, np.uint8)
        numbers[values] = np.arange(len(values))
        cuts, cycle_means = np.frombuffer(self._cuts, np.uint8), np.zeros(_CYCLES, np.int64)
        return _code_qualities(
            mixer, _QualityJob(reads, mate, self._extras, values, numbers, cuts, self._children, cycle_means)
        )

    def encode(self, reads: Reads, mate: Reads) -> bytes | None:
        finished: list[bool] = []
        stream = encode_with(
            lambda mixer: finished.append(self._run(mixer, reads, mate)),
            table_bits_for(reads.bases.size, _MOST_TABLE_BITS),
            reads.bases.size,
        )
        return stream if all(finished) else None

    def decode(self, stream: Data, bases: Strings, mate: Reads) -> U8:
        """Return a block's qualities. Of `bases`, only the offsets are read unless `needs_bases`."""
        reads = Reads(bases, room(bases.size))
        mixer = decoder_of(stream, table_bits_for(bases.size, _MOST_TABLE_BITS))
        check(self._run(mixer, reads, mate), "qualities")
        return reads.qualities


def mix_qualities(
    reads: Reads, mate: Reads, alphabet: Alphabet, bases_price: int
) -> tuple[Coded, bool] | None:
    """Code one block, and say whether that used its bases, which costs `bases_price` bits elsewhere.

    Optional contexts are kept only if they pay on the block's first reads.
    """
    offsets = reads.bases.offsets
    sample = Reads(
        Strings(
            reads.bases.data,
            np.append(offsets[offsets < _SAMPLE_SIZE], min(offsets[-1], _SAMPLE_SIZE)).astype(np.int32),
        ),
        reads.qualities,
    )
    uses = np.bincount(reads.qualities[: reads.bases.size : 7], minlength=LEVELS)[list(alphabet.values)] + 1
    totals = [0, *accumulate(uses.tolist())]

    def halving(_: int, first: int, last: int) -> int:
        return min(
            range(first, last), key=lambda cut: abs(2 * totals[cut + 1] - totals[first] - totals[last + 1])
        )

    cuts, _ = _questions(len(uses), halving)

    def sample_size(extras: int) -> int:
        return len(MixedQualities(alphabet.values, cuts, extras).encode(sample, mate) or sample.qualities)

    extras = _WITH_CYCLE | _WITH_BASES | _WITH_MATE * (mate.bases.size > 0)
    size = sample_size(extras)
    for option in (_WITH_BASES, _WITH_MATE, _WITH_CYCLE):
        # Bases gain about half as much again on a whole block as on its start.
        price = (
            bases_price * sample.bases.size // max(reads.bases.size, 1) // 12 if option == _WITH_BASES else 0
        )
        if extras & option and (without := sample_size(extras & ~option)) <= size + max(
            size // _WORTH_A_SHARE, price
        ):
            extras, size = extras & ~option, without
    model = MixedQualities(alphabet.values, cuts, extras)
    stream = model.encode(reads, mate)
    return None if stream is None else (Coded(model.pack(), [stream]), model.needs_bases)
