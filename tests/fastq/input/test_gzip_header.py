import io
import struct
import zlib

import pytest

from fqfs.fastq.input.gzip_header import header_size
from fqfs.fastq.input.source import Source
from support.gzips import member

FIELDS = {4: b"\6\0XY\2\0\0b", 8: b"name\0", 16: b"comment\0"}


def header_with(flags):
    header = b"\x1f\x8b\x08" + bytes([flags]) + bytes(6)
    header += b"".join(field for flag, field in FIELDS.items() if flags & flag)
    return header + (struct.pack("<H", zlib.crc32(header) & 0xFFFF) if flags & 2 else b"")


@pytest.mark.parametrize("flags", range(0, 32, 2))
def test_a_header_has_a_size_only_once_it_is_whole(flags):
    header = header_with(flags)
    assert header_size(header + b"more") == len(header)
    assert not any(header_size(header[:size]) for size in range(len(header)))


@pytest.mark.parametrize("flags", range(0, 32, 2))
def test_a_header_may_arrive_in_pieces(flags):
    data, buffer = member(b"@r\nA\n+\nF\n", header=header_with(flags)) * 2, memoryview(bytearray(99))
    for cut in range(len(data)):
        file, text = io.BytesIO(data[:cut]), b""
        source = Source(file, "s.gz")
        for complete in (False, True):
            while size := source.readinto(buffer, complete):
                text += buffer[:size]
            file.write(data[cut:])
            file.seek(cut)
        assert text == b"@r\nA\n+\nF\n" * 2
