"""Puts an object file's code into memory, and finds its functions.

LLVM's own linker can, but importing it adds a fifth to the start of every command. On x86-64, the compiler
refers to everything by its whole address, so linking is only a matter of writing addresses into a copy of
the file. Any other object file goes to LLVM.
"""

import ctypes
import mmap
import os
import struct
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from fqfs.jit import target

# The parts of an ELF file that matter here. elf(5) names them.
_IDENTITY = b"\x7fELF\2\1"  # 64 bits, little-endian
_HEADER = struct.Struct("<6s12xH20xQ12xH")  # identity, machine, offset and number of section headers
_SECTION = struct.Struct("<4xIQ8xQQIIQ8x")
_SYMBOL = struct.Struct("<IBxHQQ")
_RELOCATION = struct.Struct("<QIIq")  # where, kind, symbol, addend
_ADDRESS = struct.Struct("<Q")
_EM_X86_64, _R_X86_64_64 = 62, 1
_SHT_PROGBITS, _SHT_SYMTAB, _SHT_RELA = 1, 2, 4
_SHF_WRITE = 1
_STT_MASK, _STT_FUNC = 15, 2

_libc = ctypes.CDLL(None)
_libc.mprotect.argtypes = (ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int)


class Engine(Protocol):
    """Machine code in memory. It stays there as long as this object lives."""

    def get_function_address(self, name: str) -> int:
        """Return 0 if there is no such function."""


class _ElfSection(NamedTuple):
    kind: int
    flags: int
    offset: int
    size: int
    link: int  # of a table of symbols, the section with their names
    info: int  # of relocations, the section that they apply to
    alignment: int


class _ElfSymbol(NamedTuple):
    name: int
    info: int
    section: int  # 0 if it is another library's
    offset: int
    size: int


class _NeedsLlvmError(Exception):
    pass


class _Image:
    """An object file, linked where it lies."""

    def __init__(self, code: bytes) -> None:
        identity, machine, first, count = _HEADER.unpack_from(code)
        if (identity, machine) != (_IDENTITY, _EM_X86_64):
            raise _NeedsLlvmError
        self._code = code
        self._sections = [
            _ElfSection(*_SECTION.unpack_from(code, first + _SECTION.size * n)) for n in range(count)
        ]
        if any(part.flags & _SHF_WRITE or part.offset % (part.alignment or 1) for part in self._sections):
            raise _NeedsLlvmError
        self._memory = mmap.mmap(-1, len(code), mmap.MAP_PRIVATE)
        self._memory.write(code)
        self._start = ctypes.addressof(ctypes.c_char.from_buffer(self._memory))
        self.functions: dict[str, range] = {}
        self._relocate(list(self._addresses()))
        if _libc.mprotect(self._start, len(code), mmap.PROT_READ | mmap.PROT_EXEC):
            raise _NeedsLlvmError

    def _content(self, section: _ElfSection) -> bytes:
        return self._code[section.offset : section.offset + section.size]

    def _addresses(self) -> Iterator[int]:
        """Yield each symbol's address, and note the functions."""
        (table,) = (section for section in self._sections if section.kind == _SHT_SYMTAB)
        names = self._content(self._sections[table.link])
        for symbol in map(_ElfSymbol._make, _SYMBOL.iter_unpack(self._content(table))):
            name = names[symbol.name : names.index(0, symbol.name)].decode()
            if not 0 < symbol.section < len(self._sections):
                yield ctypes.cast(getattr(_libc, name, 0) if name else 0, ctypes.c_void_p).value or 0
                continue
            address = self._start + self._sections[symbol.section].offset + symbol.offset
            if (symbol.info & _STT_MASK) == _STT_FUNC:
                self.functions[name] = range(address, address + symbol.size)
            yield address

    def _relocate(self, addresses: list[int]) -> None:
        for section in self._sections:
            # That leaves out the tables for C++ exceptions, and none passes through a kernel.
            if section.kind == _SHT_RELA and self._sections[section.info].kind == _SHT_PROGBITS:
                base = self._sections[section.info].offset
                for at, kind, symbol, addend in _RELOCATION.iter_unpack(self._content(section)):
                    if kind != _R_X86_64_64 or not addresses[symbol]:
                        raise _NeedsLlvmError
                    _ADDRESS.pack_into(self._memory, base + at, addresses[symbol] + addend)

    def get_function_address(self, name: str) -> int:
        return self.functions.get(name, range(0)).start


def link(code: bytes) -> Engine:
    """Load object code into this process."""
    if os.environ.get("NUMBA_DEBUGINFO"):  # only LLVM tells a debugger what it has loaded
        return _linked_by_llvm(code)
    try:
        image = _Image(code)
    except _NeedsLlvmError:
        return _linked_by_llvm(code)
    if os.environ.get("PYTHONPERFSUPPORT"):
        _tell_perf(image.functions)
    return image


def _linked_by_llvm(code: bytes) -> Engine:
    from llvmlite import binding

    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target.machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    found: Engine = engine
    return found


def _tell_perf(functions: dict[str, range]) -> None:
    """Name the functions in the file where Linux's `perf` looks for them."""
    flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | os.O_NOFOLLOW
    with os.fdopen(os.open(f"/tmp/perf-{os.getpid()}.map", flags, 0o600), "w") as file:
        file.writelines(f"{span.start:x} {len(span):x} {name}\n" for name, span in functions.items())
