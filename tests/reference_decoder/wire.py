"""The notation of docs/format/README.md, and a record of which parts of the format were met."""

import zstandard

met = set()
U64 = (1 << 64) - 1


def meet(topic, case):
    met.add((topic, case))
    return case


def unzstd(data):
    return zstandard.ZstdDecompressor().decompress(data) if data else b""


def unpack_bases(data, count):
    assert len(data) == (count + 3) // 4
    codes = bytearray(4 * len(data))
    for place in range(4):
        codes[place::4] = data.translate(bytes(byte >> 2 * place & 3 for byte in range(256)))
    assert not any(codes[count:])
    return codes[:count]


class Bytes:
    def __init__(self, data):
        self.data, self.at = data, 0

    def raw(self, size):
        self.at += size
        assert self.at <= len(self.data)
        return self.data[self.at - size : self.at]

    def rest(self):
        return self.raw(len(self.data) - self.at)

    def integer(self, size):
        return int.from_bytes(self.raw(size), "little")

    def number(self):
        value = shift = 0
        while (byte := self.integer(1)) >= 128:
            value, shift = value | (byte - 128) << shift, shift + 7
        return value | byte << shift

    def string(self):
        return self.raw(self.number())

    def array(self):
        count, width = self.number(), self.number()
        planes = self.raw(count * width)
        return [int.from_bytes(planes[index::count], "little") for index in range(count)]

    def sections(self):
        return {self.number(): self.string() for _ in range(self.number())}
