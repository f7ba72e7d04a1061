"""Bases, from docs/format/codecs.md."""

from bisect import bisect_left, bisect_right
from itertools import pairwise

from reference_decoder.lanes import Lanes, ramp
from reference_decoder.mixed_bases import DELETION, INSERTION, mixed_edits, mixed_literals
from reference_decoder.places import Places, base_at
from reference_decoder.tokens import token_model
from reference_decoder.wire import Bytes, meet, unpack_bases, unzstd

PLACES, EDITS, PACKED_LITERALS, MODELLED_LITERALS, EXCEPTIONS = 4, 5, 6, 7, 8
MIXED_EDITS, MIXED_LITERALS, VARIANTS = 10, 11, 13


def _marks(tokens, context, classes, count):
    """Return the marked positions, given each position's class, and how many classes there are."""
    marks = []
    for kind in range(count):
        members, passed, step = [at for at, found in enumerate(classes) if found == kind], 0, 0
        while step := tokens.number(context + 4 * kind + min((step.bit_length() + 1) // 3, 3)):
            passed += step
            marks.append(members[passed - 1])
    return sorted(marks)


class Bases:
    def __init__(self, models, contigs, reference, variants=()):
        stored, self.models, self.sources = Bytes(models[EXCEPTIONS]), models, [contigs, reference]
        self.alphabet = meet("alphabet", (b"ACGT", b"ACGU", b"0123")[stored.number()])
        self.bounds = stored.string()
        self.exceptions = token_model(stored, 66)
        self.places = Places(models[PLACES], self.sources) if PLACES in models else None
        self.edits = token_model(Bytes(models[EDITS]), 144) if EDITS in models else None
        self.variants = variants
        self.variant_tokens = token_model(Bytes(models[VARIANTS]), 6) if VARIANTS in models else None
        self.lanes = Lanes(Bytes(models[MODELLED_LITERALS])) if MODELLED_LITERALS in models else None

    def place(self, streams, offsets, mate_offsets=(), mate_anchors=()):
        if not self.places:
            return [], {}
        return self.places.decode(streams.get(PLACES, b""), offsets, mate_offsets, dict(mate_anchors))

    def decode(self, streams, offsets, segments, qualities=b"", mate=b""):
        """Return the letters and the codes. `qualities` are read only if there are bounds."""
        codes, sources = bytearray(offsets[-1]), [*self.sources, mate]
        classes = (
            [bisect_right(self.bounds, quality) for quality in qualities]
            if self.bounds
            else bytes(len(codes))
        )
        self._fill_literals(streams, offsets, segments, codes)
        if segments and self.edits:
            self._fill_segments(self.edits(streams.get(EDITS, b"")), segments, sources, classes, codes)
        elif segments:
            options = Bytes(self.models[MIXED_EDITS]).number()
            mixed_edits(streams.get(MIXED_EDITS, b""), options, segments, sources, qualities, codes)
        if self.variant_tokens:
            self._apply_variants(self.variant_tokens(streams.get(VARIANTS, b"")), segments, codes)
        return self._letters(self.exceptions(streams.get(EXCEPTIONS, b"")), classes, codes), codes

    def _fill_literals(self, streams, offsets, segments, codes):
        cycles = [ramp(cycle, 1) for start, end in pairwise(offsets) for cycle in range(end - start)]
        bounds = [0, *(bound for segment in segments for bound in segment[:2]), len(codes)]
        gaps = [at for span in map(range, bounds[::2], bounds[1::2]) for at in span]
        cycles = [cycles[at] for at in gaps]
        if MIXED_LITERALS in self.models:
            literals = mixed_literals(streams.get(MIXED_LITERALS, b""), cycles)
        elif self.lanes:
            literals = self.lanes.decode(streams.get(MODELLED_LITERALS, b""), len(gaps), [cycles[::3]])
        else:
            literals = unpack_bases(streams.get(PACKED_LITERALS, b""), len(gaps))
        for at, code in zip(gaps, literals, strict=True):
            codes[at] = code

    def _fill_segments(self, tokens, segments, sources, classes, codes):
        placed = [at for segment in segments for at in range(segment.start, segment.end)]
        marks = _marks(tokens, 0, [classes[at] for at in placed], len(self.bounds) + 1)
        marks, halves = {placed[mark] for mark in marks}, len(self.bounds) >= 4
        meet("edit classes", "many" if halves else "few" if self.bounds else "one")
        for at, end, source, position in segments:
            sequence = sources[source]
            while at < end:
                if at not in marks:
                    codes[at], at, position = base_at(sequence, position), at + 1, position + 1
                    continue
                marks.remove(at)
                situation, goes_on = classes[at] >> halves, True
                while goes_on:
                    around = 4 * base_at(sequence, position - 1) + base_at(sequence, position)
                    symbol = tokens.symbol(32 + 16 * situation + around)
                    kind, codes[at], goes_on = meet("edit", symbol >> 3), symbol >> 1 & 3, symbol & 1
                    at, position = at + (kind != DELETION), position + (kind != INSERTION)
                    situation = 4 + kind

    def _apply_variants(self, tokens, segments, codes):
        for start, end, source, position in segments:
            if source == 2:
                continue
            lowest = (position if position >= 0 else -position - (end - start)) + source * len(
                self.sources[0]
            )
            first, last = (bisect_left(self.variants, 4 * bound) for bound in (lowest, lowest + end - start))
            history = 0
            for variant in self.variants[first:last]:
                has_it, offset = tokens.symbol(3 * source + history), variant // 4 - lowest
                meet("variant", (source, position < 0, has_it))
                if has_it and position >= 0:
                    codes[start + offset] = variant % 4
                elif has_it:
                    codes[end - 1 - offset] = 3 - variant % 4
                history = 1 + has_it

    def _letters(self, tokens, classes, codes):
        letters, kinds = bytearray(self.alphabet[code] for code in codes), tokens.symbol(0)
        if kinds & 1:
            meet("exception", "letter")
            for at in _marks(tokens, 2, classes, len(self.bounds) + 1):
                letters[at], codes[at] = tokens.symbol(1), 0
        if kinds & 2:
            meet("exception", "case")
            switches = [*_marks(tokens, 34, bytes(len(codes)), 1), len(codes)]
            for start, end in zip(switches[::2], switches[1::2], strict=False):
                letters[start:end] = bytes(letter | 32 for letter in letters[start:end])
        return bytes(letters)


def read_page(data, earlier, reference):
    stored = Bytes(data)
    length = stored.number()
    if meet("page", ("packed", "coded")[stored.number()]) == "packed":
        return unpack_bases(stored.rest(), length)
    bases, streams = Bases(Bytes(unzstd(stored.string())).sections(), earlier, reference), stored.sections()
    segments, _ = bases.place(streams, [0, length])
    for segment in segments:
        meet("page", ("from the first page", "from the reference")[segment.source])
    return bases.decode(streams, [0, length], segments)[1]
