"""Mixed edits and mixed literals, from docs/format/mixed.md."""

from collections import defaultdict

from reference_decoder.mixer import ONE, Mixer, scramble, table_bits
from reference_decoder.places import MATE, base_at
from reference_decoder.wire import meet

SUBSTITUTION, INSERTION, DELETION, MATCH = range(4)
ORDERS = (9, 11, 13, 17)
ROUGH = (0, 1, 2, 3, 3, 4, 4, 4, 4, 5, 5, 5, 5, 5, 5, 5)


def _half_octave(count):
    width = count.bit_length()
    return count if count < 4 else 2 * width - 2 + (count >> (width - 2) & 1)


def _edit(mixer, expected):
    if not mixer.bit(1):
        return SUBSTITUTION, expected ^ (3 if mixer.bit(2) else 1 + mixer.bit(3))
    if mixer.bit(4):
        return DELETION, 0
    high = mixer.bit(5)
    return INSERTION, 2 * high + mixer.bit(6 + high)


def mixed_edits(stream, options, segments, sources, qualities, codes):
    """Fill in the segments' codes."""
    mixer = Mixer(stream, table_bits(sum(segment.end - segment.start for segment in segments), 20))
    size = 1 << min(max(len(sources[0]), len(sources[1])).bit_length() + 1, 25)
    edits, visits = defaultdict(int), defaultdict(int)
    meet("mixed edit options", options)
    for start, end, source, position in segments:
        sequence, at, recent, since, rate = sources[source], start, 0, 0, 0
        while at < end:
            quality, base = qualities[at] if options & 1 else 0, base_at(sequence, position)
            own = 0 if source == MATE else (2 * position if position >= 0 else -1 - 2 * position) % size
            both = [_half_octave(tally[own] + tally[own ^ 1]) for tally in (edits, visits)]
            contexts = [
                ((quality << 4 | recent % 16) << 1 | (source == MATE), 4 * ONE),
                ((both[0] << 5 | both[1]) << 7 | quality >> 3, 2 * ONE),
                ((since.bit_length() << 5 | _half_octave(rate >> 6)) << 2 | min(end - at, 3), ONE),
            ]
            if options & 2:
                window = sum(base_at(sequence, position - 3 + place) << 2 * place for place in range(7))
                contexts.append((_half_octave(edits[own]) << 5 | _half_octave(visits[own]), ONE))
                contexts.append((window if abs(position) > 3 else 0, ONE // 2))
            if options == 3:
                before, after = qualities[max(at - 1, start)], qualities[min(at + 1, end - 1)]
                contexts.append((((before >> 1) << 7 | after >> 1) << 7 | quality >> 2, ONE // 4))
            mixer.select(contexts)
            kind, is_edit = MATCH, mixer.bit(0)
            if is_edit:
                contexts.append(((base_at(sequence, position - 1) << 2 | base) << 2 | recent % 4, ONE))
                mixer.select([*contexts, (4 * max(position, ~position) + source, 4 * ONE)])
                kind, base = _edit(mixer, base)
            codes[at] = base
            if visits[own] == 255:
                meet("mixed edit", "full tally")
                edits[own], visits[own] = edits[own] >> 1, 127
            edits[own], visits[own] = (0, 0) if source == MATE else (edits[own] + is_edit, visits[own] + 1)
            recent, since = (recent << 2) % 256 | 3 - meet("mixed edit", kind), 0 if is_edit else since + 1
            rate += (16384 * is_edit - rate) >> 6
            at, position = at + (kind != DELETION), position + (kind != INSERTION)


class _Counts:
    def __init__(self, size):
        self.mask, self.fours = size - 16, defaultdict(lambda: [0, 0, 0, 0])

    def place(self, table, order, bases):
        context = bases % 4**order + 4**order
        return scramble((context >> 4) * 5 + table + 1, 29) >> 28 & self.mask | context % 16

    def rough(self, place):
        return sum(ROUGH[count] << 3 * (3 - base) for base, count in enumerate(self.fours[place]))

    def add(self, place, base):
        if self.fours[place][base] == 15:
            self.fours[place] = [count >> 1 for count in self.fours[place]]
        self.fours[place][base] += 1


def mixed_literals(stream, cycles):
    mixer, counts = Mixer(stream, table_bits(len(cycles), 19)), _Counts(1 << table_bits(len(cycles), 24))
    history, late, codes = 0, [(0, 0)] * 4, bytearray()
    for cycle in cycles:
        places = [counts.place(table, order, history) for table, order in enumerate(ORDERS)]
        contexts = [(cycle << 2 | history % 4, ONE // 4), (history % 4096, ONE // 16)]
        contexts += [(counts.rough(place), ONE // 4) for place in places]
        if cycle < 20:
            places.append(counts.place(4, cycle, history))
            contexts.append((counts.rough(places[4]) << 5 | cycle, ONE // 2))
        mixer.select(contexts)
        high = mixer.bit(0)
        codes.append(base := 2 * high + mixer.bit(1 + high))
        history = (history << 2 | base) % (1 << 60)
        for place in places:
            counts.add(place, base)
        for table, order in enumerate(ORDERS):
            counts.add(*late[table])
            turned = sum((3 - (history >> 2 * back & 3)) << 2 * (order - 1 - back) for back in range(order))
            late[table] = counts.place(table, order, turned), 3 - (history >> 2 * order & 3)
    return codes
