"""Small random changes to bytes and numbers, biased to the values at which code goes wrong."""

from fqfs.codecs.wire import Packer

_EDGE_BYTES = (0, 1, 2, 3, 7, 8, 63, 64, 127, 128, 254, 255)
_EDGE_BITS = (0, 1, 4, 7, 8, 12, 16, 20, 24, 26, 27, 31, 32, 38, 40, 52, 60, 62, 63)


def other_number(random, number):
    """Return a number near this one, or near a power of two."""
    near = number if random.random() < 0.6 else 1 << random.choice(_EDGE_BITS)
    return min(max(near + random.choice((-8, -2, -1, 0, 1, 2, 8)), 0), (1 << 63) - 1)


def _place(random, data):
    """Counts and modes come first in most structures, so the start is chosen more often."""
    return int(len(data) * random.random() ** random.choice((1, 1, 4)))


def _change(random, data, words):
    at, size = _place(random, data), 1 << random.randrange(9)
    old = data[at] if data else 0
    match random.randrange(14 if words else 11):
        case 0 | 1:
            data[at : at + 1] = [old ^ 1 << random.randrange(8)]
        case 2 | 3:
            data[at : at + 1] = [random.choice(_EDGE_BYTES)]
        case 4 | 5:
            data[at : at + 1] = [(old + random.randint(-4, 4)) % 256]
        case 6:
            data[at : at + 1] = Packer().number(other_number(random, old)).bytes()
        case 7:
            size = len(data[at : at + size])
            data[at : at + size] = random.choice((random.randbytes(size), bytes(size), b"\xff" * size))
        case 8:
            del data[at : random.choice((at + 1, at + size, None))]
        case 9:
            data[at:at] = data[_place(random, data) :][:size]
        case 10:
            part = data[_place(random, data) :][:size]
            data[at : at + len(part)] = part
        case _:
            repeats = random.choice((1, 1, 1, 1, 2, 40, 5000))
            data[at : at + random.choice((0, 0, 1, 4))] = random.choice(words) * repeats


def mutated(random, data, words=()):
    """Return bytes with a few changes. `words` are the parser's own, to be put in."""
    data = bytearray(data)
    for _ in range(random.choice((1, 1, 1, 2, 3, 8))):
        _change(random, data, words)
    return bytes(data)
