"""Numbers, byte strings and arrays as bytes. Reading checks every length, so damage is an error."""

import numpy as np
import zstandard
from numpy.typing import NDArray

from fqfs.errors import DamagedError

Data = bytes | memoryview
_LONGEST_NUMBER = 9  # bytes, of seven bits each


def check(holds: object, what: str) -> None:
    """Refuse stored data that breaks a rule of the format."""
    if not holds:
        raise DamagedError(f"invalid {what}")


class Packer:
    def __init__(self) -> None:
        self._data = bytearray()

    def number(self, *values: int) -> "Packer":
        """Append numbers below 2**63, seven bits a byte, lowest first."""
        for value in values:
            while value > 0x7F:
                self._data.append((value & 0x7F) | 0x80)
                value >>= 7
            self._data.append(value)
        return self

    def raw(self, data: Data) -> "Packer":
        self._data += data
        return self

    def string(self, data: Data) -> "Packer":
        return self.number(len(data)).raw(data)

    def array(self, values: NDArray[np.integer] | list[int]) -> "Packer":
        """Append numbers as planes, all their lowest bytes first, which suits a general compressor."""
        words = np.asarray(values, "<i8").ravel()
        width = max(1, (int(words.max(initial=0)).bit_length() + 7) // 8)
        return self.number(len(words), width).raw(words.view(np.uint8).reshape(-1, 8)[:, :width].T.tobytes())

    def bytes(self) -> bytes:
        return bytes(self._data)


class Unpacker:
    def __init__(self, data: Data) -> None:
        self._data, self._at = memoryview(data), 0

    def __bool__(self) -> bool:
        return self._at < len(self._data)

    def number(self, most: int = (1 << 63) - 1) -> int:
        data, at, value, shift = self._data, self._at, 0, 0
        while at < len(data) and shift < 7 * _LONGEST_NUMBER:
            byte = data[at]
            value, at, shift = value | ((byte & 0x7F) << shift), at + 1, shift + 7
            if byte < 0x80:
                if value > most:
                    break
                self._at = at
                return value
        raise DamagedError("invalid number")

    def raw(self, size: int) -> memoryview:
        if len(data := self._data[self._at : self._at + size]) != size:
            raise DamagedError("invalid length")
        self._at += size
        return data

    def string(self) -> memoryview:
        return self.raw(self.number())

    def rest(self) -> memoryview:
        return self.raw(len(self._data) - self._at)

    def array(self, longest: int, most: int = (1 << 63) - 1) -> NDArray[np.int64]:
        """Read up to `longest` numbers, none above `most`."""
        count, width = self.number(longest), self.number(8)
        if width == 1:  # as most are
            data = self.raw(count)
            check(most >= 0xFF or not data.tobytes().translate(None, bytes(range(most + 1))), "array")
            return np.frombuffer(data, np.uint8).astype(np.int64)
        planes = np.zeros((count, 8), np.uint8)
        planes[:, :width] = np.frombuffer(self.raw(count * width), np.uint8).reshape(width, count).T
        words = planes.view("<i8").ravel()
        check(width and words.min(initial=0) >= 0 and words.max(initial=0) <= most, "array")
        return words


def squeeze(data: Data, level: int = 9, *, checksum: bool = False) -> bytes:
    """Compress bytes that have no model of their own. Nothing stays nothing."""
    return zstandard.ZstdCompressor(level, write_checksum=checksum).compress(data) if data else b""


def unsqueeze(data: Data, most: int) -> bytes:
    """Undo `squeeze`, for at most `most` bytes."""
    if not data:
        return b""
    try:
        check(0 <= zstandard.frame_content_size(data) <= most, "compressed size")
        return zstandard.ZstdDecompressor().decompress(data, allow_extra_data=False)
    except zstandard.ZstdError as error:
        raise DamagedError("invalid zstd frame") from error
