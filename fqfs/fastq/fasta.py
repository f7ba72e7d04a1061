"""Reads the bases of a FASTA file, all its sequences end to end."""

from collections.abc import Iterator

import numpy as np

from fqfs.errors import InputError
from fqfs.fastq.input.source import Source
from fqfs.jit import I64, U8, kernel, room

_CHUNK = 1 << 22
_SKIPPED, _NEWLINE, _COMMENT, _INVALID = range(4, 8)
_IN_COMMENT, _LINE, _STOPPED = range(3)
_MEANINGS = np.full(256, _INVALID, np.uint8)
_MEANINGS[list(b"NRYKMSWBDHVXnrykmswbdhvx")] = 0  # reads seldom match these, and any base keeps the spacing
_MEANINGS[list(b"ACGTUacgtu")] = [0, 1, 2, 3, 3] * 2
_MEANINGS[list(b" \t\x1a*-.\xef\xbb\xbf")] = _SKIPPED  # the last three are a byte-order mark
_MEANINGS[list(b"\r\n")] = _NEWLINE
_MEANINGS[list(b">;#")] = _COMMENT
_LINE_FEED = ord("\n")


@kernel
def _codes_of(text: U8, size: int, meanings: U8, state: I64, codes: U8) -> int:
    """Write the codes of a chunk's bases, and return how many. `state` carries over to the next chunk."""
    count, in_comment = 0, state[_IN_COMMENT]
    for at in range(size):
        meaning = meanings[text[at]]
        if meaning < _SKIPPED and not in_comment:
            codes[count], count = meaning, count + 1
        elif meaning == _NEWLINE:
            in_comment, state[_LINE] = 0, state[_LINE] + (text[at] == _LINE_FEED)
        elif meaning == _COMMENT:
            in_comment = 1
        elif meaning == _INVALID and not in_comment:
            state[_STOPPED] = 1
            break
    state[_IN_COMMENT] = in_comment
    return count


def read_codes(source: Source) -> Iterator[U8]:
    """Yield the bases as codes from 0 to 3, a chunk at a time. Each chunk overwrites the one before."""
    text, codes, state, total = room(_CHUNK), room(_CHUNK), np.array([0, 1, 0], np.int64), 0
    while size := source.readinto(text.data[:_CHUNK]):
        if not total and text[:2].tobytes() in (b"\xff\xfe", b"\xfe\xff"):
            raise InputError("this is UTF-16 text, not FASTA. Save it as ASCII or UTF-8.", source.path)
        count = _codes_of(text, size, _MEANINGS, state, codes)
        if state[_STOPPED]:
            raise InputError(
                f"line {state[_LINE]:,} is neither a '>' header nor DNA. Give a FASTA file.", source.path
            )
        total += count
        yield codes[:count]
    if not total:
        raise InputError("it holds no sequence. Give a FASTA file.", source.path)
