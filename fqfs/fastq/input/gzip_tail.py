"""The bytes after a gzip file's last member. Tape and block copies add zeros, and `gzip -d` ignores them."""

import re
import zlib

MAX_TAIL = 1 << 20
MEMBER_START = b"\x1f\x8b"
_HEADER = re.compile(rb"\x1f\x8b\x08[\x00-\x1f]")  # the magic, the method, and flags that exist
_GZIP_FORMAT = 16 + zlib.MAX_WBITS
_PLAIN_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\xff"
_HEADER_SIZES = (len(_PLAIN_HEADER), 18)  # with no fields, and of BGZF
_STEP = 1 << 12  # inflates to 4 MiB at most


def holds_gzip(tail: bytes) -> bool:
    """Return whether a tail has a gzip member's header in it, or is a member whose header is damaged."""
    mended = [_PLAIN_HEADER[:3] + tail[3:], *(_PLAIN_HEADER + tail[size:] for size in _HEADER_SIZES)]
    return bool(_HEADER.search(tail)) or any(map(_starts_with_member, mended))


def _starts_with_member(data: bytes) -> bool:
    inflater = zlib.decompressobj(_GZIP_FORMAT)
    try:
        for at in range(0, len(data), _STEP):
            inflater.decompress(data[at : at + _STEP])
    except zlib.error:
        return False
    return inflater.eof
