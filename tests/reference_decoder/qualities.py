"""Qualities, from docs/format/codecs.md and docs/format/mixed.md."""

from itertools import pairwise

from reference_decoder.lanes import Lanes, ramp
from reference_decoder.mixer import ONE, Mixer, table_bits
from reference_decoder.wire import Bytes, meet


def _alike(letters, at, direction, most):
    """Return how many letters next to `at` equal it, in a row."""
    count = 0
    while count < most and 0 <= (other := at + direction * (count + 1)) < len(letters):
        if letters[other] != letters[at]:
            break
        count += 1
    return count


def _base_planes(letters, group):
    codes = [(letter if letter < 64 else letter >> 1) % 4 for letter in letters] + [0, 0]  # also at -1, -2
    starts = range(0, len(letters), group)
    return [
        [16 if letters[at] == ord("N") else 4 * codes[at] + codes[at - 1] for at in starts],
        [5 * _alike(letters, at, -1, 3) + 4 * _alike(letters, at, 1, 3) for at in starts],
        [4 * codes[at + 1] + codes[at - 2] for at in starts],
    ]


class LaneQualities:
    needs_mate = False

    def __init__(self, model):
        stored = Bytes(model)
        self.spacing, self.lanes = stored.number(), Lanes(stored)
        self.needs_bases = max(self.lanes.features, default=0) >= 10

    def decode(self, stream, offsets, letters, mates):
        group = self.lanes.group
        lengths = [end - start for start, end in pairwise(-(-offset // group) for offset in offsets)]
        planes = [
            [ramp(cycle, self.spacing) for length in lengths for cycle in range(length)],
            [ramp(cycle, self.spacing) for length in lengths for cycle in reversed(range(length))],
        ]
        if self.needs_bases:
            meet("base planes with group", group)
            planes += _base_planes(letters, group)
        return self.lanes.decode(stream, offsets[-1], planes)


def _three_bits(read, at):
    return 4 if at >= len(read) else read[at] >> 1 & 7 if read[at] >= 64 else read[at] & 3


class MixedQualities:
    def __init__(self, model):
        stored = Bytes(model)
        self.values = stored.string()
        self.cuts, self.options = stored.raw(len(self.values) - 1), stored.number()
        self.needs_bases, self.needs_mate = self.options & 1, self.options & 2
        self.spans = [(0, len(self.values) - 1)]
        for node, cut in enumerate(self.cuts):
            first, last = self.spans[node]
            self.spans += [span for span in ((first, cut), (cut + 1, last)) if span[0] < span[1]]
        self.nodes = {span: node for node, span in enumerate(self.spans)}
        size = "few" if len(self.values) <= 4 else "some" if len(self.values) <= 8 else "many"
        for option in (0, 1, 2, 4):
            meet("mixed qualities", (size, self.options & option))

    def decode(self, stream, offsets, letters, mates):
        mixer, means = Mixer(stream, table_bits(offsets[-1], 23)), [0] * 1024
        return b"".join(
            self._read(mixer, means, end - start, letters[start:end], b"".join(mates[record : record + 1]))
            for record, (start, end) in enumerate(pairwise(offsets))
        )

    def _symbol(self, mixer):
        first, last = self.spans[0]
        while first < last:
            node = self.nodes[first, last]
            first, last = (self.cuts[node] + 1, last) if mixer.bit(node) else (first, self.cuts[node])
        return first

    def _read(self, mixer, means, length, read, mate):
        kinds, qualities = len(self.values), bytearray()
        gain, coarse, many = max(64 // kinds, 1), max((kinds - 1).bit_length() - 3, 0), kinds > 4
        mate_mean = 2 * sum(mate[:1024]) // max(len(mate[:1024]), 1)
        history = fast = slow = total = variation = changes = run = 0
        around = _three_bits(read, 0) << 3 | _three_bits(read, 1)
        for at in range(length):
            last, second, third = history % 128, (history >> 7) % 128, (history >> 14) % 128
            cycle, rough, opposite = min(at, 1023), last >> coarse, mate[at] if at < len(mate) else 0
            around = (around << 3 | _three_bits(read, at + 2)) % (1 << 48)
            runs = _alike(read, at, -1, 7) << 3 | _alike(read, at, 1, 7) if self.needs_bases else 0
            steady = min(run, 31) << 8 | changes.bit_length()
            with_bases, with_cycle = self.needs_bases, self.options & 4
            rows = [
                (True, last << 8 | slow >> 10, 2 * ONE),
                (many, (last << 7 | second) << 4 | variation >> 10, ONE // 8),
                (True, history if kinds <= 8 else history % (1 << 21), ONE // 8),
                (many, ((fast >> 9) << 7 | max(second, third)) << 3 | rough, ONE // 8),
                (True, ((total // (at + 1) >> 7) << 8 | min(cycle >> 4, 20)) << 3 | rough, ONE // 8),
                (True, (steady << 8 | min(length - at, 4)) << 7 | last, ONE // 8),
                (with_cycle, cycle << 7 | last, ONE // 8),
                (with_cycle, ((means[cycle] >> 8) << 8 | slow >> 11) << 3 | rough, ONE // 8),
                (self.needs_mate, (mate_mean << 8 | opposite >> 2) << 3 | rough, ONE // 8),
                (with_bases, (around >> 3) % 512 << 7 | last, ONE // 6),
                (with_bases and many, around % (1 << 18) << 3 | rough, ONE // 8),
                (
                    with_bases and many,
                    ((runs << 3 | (around >> 6) % 8) << 7 | last) << 3 | second >> coarse,
                    ONE // 8,
                ),
                (with_bases, (around >> 3) % (1 << 36), ONE // 2),
            ]
            mixer.select([(context, prior) for is_used, context, prior in rows if is_used])
            symbol = self._symbol(mixer)
            qualities.append(self.values[symbol])
            level, history = 256 * min(symbol * gain, 63), (history << 7 | symbol) % (1 << 56)
            variation += (min(512 * gain * abs(symbol - last), 16383) - variation) >> 3
            fast, slow = (
                (fast + ((level - fast) >> 2), slow + ((level - slow) >> 4)) if at else (level, level)
            )
            total, changes, run = total + level, changes + (symbol != last), run + 1 if symbol == last else 0
            means[cycle] += (level - means[cycle]) >> 5
        return qualities
