"""Gzip files in the layouts that instruments and tools write."""

import struct
import subprocess
import zlib

from support.parts import tool

PLAIN_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\x03"
BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")


def member(text, level=1, memory=8, header=PLAIN_HEADER, strategy=0, library=zlib):
    stream = library.compressobj(level, zlib.DEFLATED, -15, memory, strategy)
    return header + stream.compress(text) + stream.flush() + struct.pack("<II", zlib.crc32(text), len(text))


def pieces(text, size):
    return [text[at : at + size] for at in range(0, len(text), size)]


def bcl2fastq(text):
    members = (member(piece, 4, 9, BGZF_END[:18]) for piece in pieces(text, 65280))
    return b"".join(data[:16] + struct.pack("<H", len(data) - 1) + data[18:] for data in members)


def member_a_read(text):
    return b"".join(member(b"".join(lines)) for lines in pieces(text.splitlines(keepends=True), 4))


def by_tool(text, name, *options):
    return subprocess.run([tool(name), "-c", *options], input=text, capture_output=True, check=True).stdout


def flushed(text, size, mode):
    stream = zlib.compressobj(6, wbits=31)
    return (
        b"".join(stream.compress(piece) + stream.flush(mode) for piece in pieces(text, size)) + stream.flush()
    )
