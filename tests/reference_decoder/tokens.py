"""Tables, tokens and numbers, from docs/format/entropy.md."""

from functools import partial

from reference_decoder.mixer import ONE, Mixer
from reference_decoder.wire import meet


def _slots(roots):
    """Return each slot's symbol, that symbol's frequency, and the slot's place in its range."""
    total = sum(root * root for root in roots)
    if not total:
        return []
    shares = [max((4096 * root * root + total // 2) // total, 1) if root else 0 for root in roots]
    while spare := 4096 - sum(shares):
        top = shares.index(max(shares))
        shares[top] += max(spare, -1 - shares[top] // 8)
    return [(symbol, share, place) for symbol, share in enumerate(shares) for place in range(share)]


def read_tables(stored, count):
    lengths = stored.array()
    assert len(lengths) == count
    return [_slots(stored.raw(length)) for length in lengths]


class Tokens:
    def magnitude(self, symbol):
        if symbol < 16:
            return symbol
        if symbol < 80:
            meet("magnitude", "quarter octave")
            count = (symbol - 16) // 4 + 2
            return (4 + symbol % 4) << count | self.bits(count)
        meet("magnitude", "octave")
        return 1 << (symbol - 60) | self.bits(symbol - 60)

    def number(self, context):
        return self.magnitude(self.symbol(context))

    def signed(self, context):
        symbol = self.symbol(context)
        return self.magnitude(symbol >> 1) * (-1 if symbol & 1 else 1)

    def exact(self, context):
        high = self.symbol(context)
        meet("exact", "large" if high == 64 else "small")
        return self.number(context + 65) if high == 64 else 64 * high + self.symbol(context + 1 + high)


class StaticTokens(Tokens):
    def __init__(self, tables, stream):
        self.tables, self.stream, self.at = tables, stream, 8
        self.state = int.from_bytes(stream[:8], "little")

    def _settle(self, state):
        if state < 1 << 31 and self.at < len(self.stream):
            state = state << 32 | int.from_bytes(self.stream[self.at : self.at + 4], "little")
            self.at += 4
        self.state = state

    def symbol(self, context):
        symbol, frequency, place = self.tables[context][self.state % 4096]
        self._settle(frequency * (self.state >> 12) + place)
        return symbol

    def bits(self, count):
        value = 0
        for done in range(0, count, 24):
            piece = min(count - done, 24)
            value |= self.state % (1 << piece) << done
            self._settle(self.state >> piece)
        return value


class AdaptiveTokens(Tokens):
    def __init__(self, lowest, widths, stream):
        self.lowest, self.widths, self.mixer = lowest, widths, Mixer(stream, 20)
        self.earlier, self.before = [0] * len(widths), 0

    def symbol(self, context):
        width, earlier, before = self.widths[context], self.earlier[context], self.before
        if not width:
            return self.lowest[context]
        self.mixer.select(
            [
                (context, 3 * ONE),
                (earlier % 256 << 16 | context, ONE // 4),
                (earlier << 16 | context, ONE // 8),
                (before % (1 << 19) << 16 | context, ONE // 2),
                (before % (1 << 38) << 16 | context, ONE // 4),
                (before * 65599 + context, ONE // 4),
            ]
        )
        node = 1
        for _ in range(width):
            node = 2 * node + self.mixer.bit(node - 1)
        symbol = self.lowest[context] + node - (1 << width)
        self.earlier[context] = (earlier << 8 | symbol) % 65536
        self.before = (before << 19 | context % 2048 << 8 | symbol) % (1 << 57)
        return symbol

    def bits(self, count):
        return sum(self.mixer.plain_bit(32768) << place for place in range(count))


def token_model(stored, contexts):
    """Return what makes a reader of a stream."""
    if meet("tokens", ("static", "adaptive")[stored.number()]) == "static":
        return partial(StaticTokens, read_tables(stored, contexts))
    lowest, widths = stored.array(), stored.array()
    assert len(lowest) == len(widths) == contexts
    return partial(AdaptiveTokens, lowest, widths)
