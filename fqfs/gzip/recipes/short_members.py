"""Proves members that are short enough to be held whole, a batch at a time."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

from fqfs.gzip.recipes.members import (
    TRAILER_SIZE,
    GzipFile,
    Inflated,
    NoRecipeError,
    is_bgzf,
    trailer_of,
    with_bgzf_size,
)
from fqfs.gzip.recipes.methods import (
    BLOCK_START,
    SYNCED_END,
    Method,
    Methods,
    Writer,
    deflate,
    with_first,
)
from fqfs.gzip.recipes.segments import BATCH, SHORT_MEMBER, Form, MemberRun, Segment, checksums_of

_LIBDEFLATE_PROBE = 640_000  # two of its longest blocks: the first depends on no text beyond this


class ShortMember(NamedTuple):
    header: bytes
    stream: bytes
    trailer: bytes
    text: bytes

    @property
    def size(self) -> int:
        return len(self.header) + len(self.stream) + TRAILER_SIZE


def short_member_at(file: GzipFile, offset: int) -> ShortMember | None:
    """Return the member at an offset, or None if it is a long one."""
    header = file.header_at(offset)
    start = offset + len(header)
    inflated, texts = Inflated(file, start), []
    for text in inflated:
        texts.append(text)
        if inflated.size > SHORT_MEMBER:
            return None
    assert inflated.end is not None
    if inflated.end - start > 2 * inflated.size + BATCH:  # padded with empty blocks
        raise NoRecipeError
    stream = file.read(start, inflated.end - start)
    return ShortMember(header, stream, file.read(inflated.end, TRAILER_SIZE), b"".join(texts))


def prove_batch(methods: Methods, members: list[ShortMember]) -> tuple[list[Segment], Methods]:
    """Return the members' segment, and the methods with the latest to fit in front."""
    by_lines = len(members) > 1 and all(member.text[-1:] in (b"", b"\n") for member in members)
    runs = []
    for member in members:
        if member.trailer != trailer_of(member.text):
            raise NoRecipeError
        if not member.text:
            runs.append(MemberRun(member.header + member.stream + member.trailer))
            continue
        if not (method := method_of(member, methods)):
            raise NoRecipeError
        methods = with_first(method, methods)
        run = MemberRun(member.header, method, len(member.text))
        if by_lines:
            run = run._replace(length=member.text.count(b"\n"), form=Form.LINES)
        if is_bgzf(member.header, member.size):
            run = run._replace(header=with_bgzf_size(member.header, 0), form=run.form | Form.BGZF)
        runs.append(run)
    segment = Segment(
        sum(member.size for member in members),
        sum(len(member.text) for member in members),
        checksums_of(member.header + member.stream + member.trailer for member in members),
        [run._replace(repeats=len(list(same))) for run, same in itertools.groupby(runs)],
    )
    return [segment], methods


def method_of(member: ShortMember, methods: Methods) -> Method | None:
    synced = member.stream.endswith(SYNCED_END)
    for rank, listed in enumerate(methods):
        method = listed._replace(synced=True) if synced and listed.can_sync else listed
        if rank and method.writer is Writer.LIBDEFLATE and len(member.text) > _LIBDEFLATE_PROBE:
            start = b"".join(deflate(method, [member.text[:_LIBDEFLATE_PROBE]]))
            if start[:BLOCK_START] != member.stream[:BLOCK_START]:
                continue
        if _equals(deflate(method, [member.text]), member.stream):
            return method
    return None


def _equals(pieces: Iterable[bytes], wanted: bytes) -> bool:
    at = 0
    for piece in pieces:
        if not wanted.startswith(piece, at):
            return False
        at += len(piece)
    return at == len(wanted)
