"""Names, from docs/format/codecs.md."""

import re
from dataclasses import dataclass
from itertools import accumulate, islice

from reference_decoder.tokens import token_model
from reference_decoder.wire import Bytes, meet

LAST, BOUNDED, BINNED, EXACT, DELTA, FROM_LENGTH, SPELLED, SPELLED_AFTER_PREFIX = range(8)
CLOCK, ANY_WIDTH = 17, 18
_WORD = re.compile(rb".[^ \t]*", re.DOTALL)


@dataclass
class Step:
    mode: int
    width: int
    base: int
    shift: int
    table_size: int
    twin: int
    literal: bytes = b""
    table: tuple = ()
    context: int = 0

    @property
    def contexts(self):
        if self.mode >= SPELLED:
            return 7 + self.shift + (32 if self.shift == 40 else 0)
        return {LAST: 0, EXACT: 69}.get(self.mode, 6)


class Names:
    def __init__(self, model):
        stored = Bytes(model)
        fields = stored.array()
        count = len(fields) // 6
        self.steps = [Step(*fields[index::count]) for index in range(count)]
        strings = [stored.raw(length) for length in stored.array()]
        texts, gaps, context = iter(strings[count:]), iter(stored.array()), 273
        for step, literal in zip(self.steps, strings[:count], strict=True):
            is_text = step.mode >= SPELLED
            table = islice(texts, step.table_size) if is_text else accumulate(islice(gaps, step.table_size))
            step.literal, step.table, step.context = literal, tuple(table), context
            context += step.contexts
        self.first_steps = [0, *(index + 1 for index, step in enumerate(self.steps) if step.mode == LAST)]
        self.tokens = token_model(stored, context)

    def decode(self, stream, lengths, mates):
        run = _Run(self, self.tokens(stream))
        mates = [*mates, *[b""] * len(lengths)]
        return [run.name(length, _WORD.findall(mate)) for length, mate in zip(lengths, mates, strict=False)]


class _Run:
    """What the steps remember within a block."""

    def __init__(self, program, tokens):
        self.program, self.tokens, self.trend = program, tokens, 0
        self.codes, self.texts = [0] * len(program.steps), [b""] * len(program.steps)

    def name(self, length, mate_words):
        words, shape, self.trend = [], 0, 0
        while shape := self.tokens.symbol(shape if shape >= 4 else 256 + min(len(words), 15)):
            if meet("name shape", min(shape, 4)) == 4:
                word = self._word(self.program.first_steps[shape - 4], length)
            else:
                word = bytearray(mate_words[len(words)])
                if shape > 1:
                    word[1 if shape == 2 else -1] = self.tokens.symbol(272)
            words.append(word)
        return b"".join(words)

    def _word(self, index, length):
        word = b""
        while meet("name mode", (step := self.program.steps[index]).mode) != LAST:
            if step.twin and self.tokens.symbol(step.context):
                meet("name field", "twin")
                self.texts[index] = self.texts[step.twin - 1]
            elif step.mode >= SPELLED:
                self.texts[index] = self._text(index, step)
            else:
                self.texts[index] = self._number(index, step, length)
            word, index = word + step.literal + self.texts[index], index + 1
        return word + step.literal

    def _text(self, index, step):
        code = self.codes[index] = self.tokens.number(step.context + 3 + min(self.codes[index], 3))
        if code:
            meet("name field", "text from a table")
            return step.table[code - 1]
        shared = self.tokens.number(step.context + 2) if step.mode == SPELLED_AFTER_PREFIX else 0
        text = bytearray(self.texts[index][:shared])
        for place in range(shared, self.tokens.number(step.context + 1)):
            if step.shift == 40 and place >= 40:
                meet("name field", "long text")
                text.append(self.tokens.symbol(step.context + 47 + text[-1] % 32))
            else:
                text.append(self.tokens.symbol(step.context + 7 + min(place, step.shift - 1)))
        return bytes(text)

    def _code(self, step, previous, length):
        tokens, context = self.tokens, step.context + 3
        if step.mode == BOUNDED:
            return tokens.symbol(context) << step.shift | tokens.bits(step.shift)
        if step.mode == BINNED:
            return tokens.number(context)
        if step.mode == EXACT:
            return tokens.exact(context)
        if step.mode == DELTA:
            return previous + tokens.signed(context + self.trend)
        return length + tokens.signed(context)

    def _number(self, index, step, length):
        previous = self.codes[index]
        code = self.codes[index] = self._code(step, previous, length)
        self.trend = 0 if code == previous else 1 if code > previous else 2
        if step.table:
            meet("name field", "number from a table")
        value = step.base + (step.table[code] if step.table else code)
        if step.width == CLOCK:
            meet("name field", "clock")
            return b"%02d:%02d:%02d" % (value // 3600, value // 60 % 60, value % 60)
        if step.width == ANY_WIDTH:
            meet("name field", "any width")
            return b"%0*d" % (self.tokens.symbol(step.context + 1), value)
        return b"%0*d" % (step.width, value)
