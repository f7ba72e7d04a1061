"""Places, from docs/format/codecs.md."""

from itertools import accumulate, pairwise
from typing import NamedTuple

from reference_decoder.tokens import token_model
from reference_decoder.wire import Bytes, meet

CONTIGS, REFERENCE, MATE = range(3)


class Segment(NamedTuple):
    start: int
    end: int
    source: int
    position: int


def base_at(sequence, position):
    index = position if position >= 0 else -1 - position
    code = sequence[index] if index < len(sequence) else 0
    return code if position >= 0 else 3 - code


class Places:
    def __init__(self, model, sources):
        stored, self.sources = Bytes(model), sources
        steps = (-(step + 1) // 2 if step & 1 else step // 2 for step in stored.array())
        self.popular = [(value % 4, value >> 2) for value in accumulate(steps)]
        self.tokens = token_model(stored, 544)

    def decode(self, stream, offsets, mate_offsets, mate_anchors):
        """Return the segments, and each anchored read's source and origin."""
        tokens, segments, anchors, previous = self.tokens(stream), [], {}, None
        for record, (first, end) in enumerate(pairwise(offsets)):
            at, length, mate, way, before = first, end - first, mate_anchors.get(record), 0, None
            while end - at >= 8:
                later, head = int(way > 0), tokens.symbol(2 + way if way else int(mate is not None))
                if not (way := meet("way", head >> 2)):
                    break
                meet("segment flags", head & 3)
                start = at + (tokens.exact(16 + 66 * later) if head & 2 else 0)
                at = end if head & 1 else start + tokens.exact(148 + 66 * later)
                if way in (1, 2):
                    source, origin = way - 1, self._spelled(tokens, way - 1) - (start - first)
                elif way == 3:
                    source, origin = self.popular[tokens.number(10 + later)]
                elif way == 4:
                    source, origin = mate[0], 512 - tokens.exact(280) - mate[1] - length
                elif way == 5:
                    source, origin = MATE, 512 - tokens.exact(346) - mate_offsets[record] - length
                elif way == 6:
                    source, origin = before[0], before[1] + tokens.signed(12)
                else:
                    source, origin = previous[0], _beside(tokens, previous[1], length)
                segments.append(Segment(start, at, source, origin + start - first))
                if source != MATE:
                    before = source, origin
                    anchors.setdefault(record, before)
            previous = anchors.get(record, previous)
        return segments, anchors

    def _spelled(self, tokens, source):
        shift = max(len(self.sources[source]).bit_length() - 12, 0)
        high, low = tokens.exact(412 + 66 * source), tokens.bits(shift + 1)
        index = high << shift | low >> 1
        return -1 - index if low & 1 else index


def _beside(tokens, previous, length):
    flips = tokens.symbol(15)
    lowest = (previous if previous >= 0 else -previous - length) + tokens.signed(13 + flips)
    return lowest if (previous < 0) == bool(flips) else -lowest - length
