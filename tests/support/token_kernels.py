"""Kernels that write and read numbers in each of the ways that the codecs do."""

from fqfs.codecs.entropy import numbers
from fqfs.codecs.entropy.tokens import TokenTables, TokenWriter, open_reader
from fqfs.jit import I64, U8, kernel

CONTEXTS = 2 + numbers.EXACT_CONTEXTS


@kernel
def write(values: I64, writer: TokenWriter) -> None:
    for index in range(len(values)):
        numbers.put_signed(writer, 0, values[index])
        numbers.put_number(writer, 1, abs(values[index]))
        numbers.put_exact(writer, 2, abs(values[index]))


@kernel
def read(tables: TokenTables, stream: U8, out: I64, arena: U8) -> None:
    reader, _ = open_reader(tables, stream, arena)
    for at in range(0, len(out), 3):
        out[at] = numbers.get_signed(reader, 0)
        out[at + 1] = numbers.get_number(reader, 1)
        out[at + 2] = numbers.get_exact(reader, 2)
