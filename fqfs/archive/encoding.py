"""Encodes one superblock: runs each field's codec over each member's pieces."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fqfs.archive.blocks import MemberModel, Model, Share, pack_model
from fqfs.codecs import layout
from fqfs.codecs.bases.classes import NO_BOUNDS
from fqfs.codecs.bases.codec import Located, classes_for, encode_bases, locate
from fqfs.codecs.bases.dictionary import build_dictionary
from fqfs.codecs.bases.index import NO_TARGET, Target, build_index
from fqfs.codecs.bases.letters import choose_alphabet
from fqfs.codecs.bases.mapper import NO_MATE, Mate
from fqfs.codecs.bases.pages import encode_page
from fqfs.codecs.coded import Coded, Effort
from fqfs.codecs.entropy.alphabet import Alphabet
from fqfs.codecs.entropy.tokens import encode_tokens
from fqfs.codecs.ids import Codec
from fqfs.codecs.names.encoder import name_tokens
from fqfs.codecs.qualities.static import Reads, encode_scores, plan_scores
from fqfs.codecs.wire import squeeze
from fqfs.fastq.batch import Batch
from fqfs.fastq.cutter import Piece
from fqfs.jit import NO_STRINGS
from fqfs.options import Level

SUPERBLOCK_TEXT = 30 << 20
EFFORTS = {
    Level.FAST: Effort(sample_size=1 << 17, most_tables=40, least_share=20),
    Level.DEFAULT: Effort(sample_size=1 << 19, most_tables=128, least_share=200),
    Level.MAX: Effort(sample_size=1 << 19, most_tables=128, least_share=200),
}
_SHORTEST_MATE = 24  # shorter reads are barcodes, which say nothing about where a fragment lies
_NAME_DIFFERENCES = 2


class Superblock(NamedTuple):
    model: bytes
    blocks: list[list[Share]]


def _first_word(batches: Sequence[Batch]) -> bytes:
    names = next((batch.names for batch in batches if len(batch.forms)), NO_STRINGS)
    return b"".join(names.data[: names.offsets[:2][-1]].tobytes().split()[:1])


def _choose_mates(members: Sequence[Sequence[Batch]]) -> list[tuple[int | None, int | None]]:
    """Return, for each member, the earlier ones that its names and its bases are coded against."""
    words = [_first_word(batches) for batches in members]
    lengths = [
        sum(batch.bases.size for batch in batches) // max(sum(len(batch.forms) for batch in batches), 1)
        for batches in members
    ]
    mates: list[tuple[int | None, int | None]] = []
    for member, word in enumerate(words):
        alike = [
            other
            for other, known in enumerate(words[:member])
            if word and len(known) == len(word) and sum(map(int.__ne__, known, word)) <= _NAME_DIFFERENCES
        ]
        candidates = alike or [0] * (member == 1)  # two files given together may be mates under any names
        long_enough = [
            other for other in candidates if min(lengths[other], lengths[member]) >= _SHORTEST_MATE
        ]
        mates.append((min(alike, default=None), max(long_enough, key=lengths.__getitem__, default=None)))
    return mates


def _encode_text_fields(batches: Sequence[Batch], mates: Sequence[Batch] | None) -> dict[Codec, Coded]:
    """Code all but the bases and scores."""
    mate_reads = [batch.bases.offsets for batch in mates] if mates else [NO_STRINGS.offsets] * len(batches)
    layouts = [layout.Layout(batch.bases.offsets, batch.forms, batch.extras.offsets) for batch in batches]
    lengths = np.concatenate([np.diff(batch.bases.offsets) for batch in batches]).astype(np.int64)
    mate_names = [batch.names for batch in mates] if mates else [NO_STRINGS] * len(batches)
    program, contexts, tokens = name_tokens([batch.names for batch in batches], mate_names, lengths)
    tables, names = encode_tokens(tokens, contexts)
    return {
        Codec.LAYOUT: Coded(
            *encode_tokens(list(map(layout.layout_tokens, layouts, mate_reads)), layout.CONTEXTS)
        ),
        Codec.EXTRAS: Coded(
            b"", [squeeze(batch.extras.data.data[: batch.extras.size], 3) for batch in batches]
        ),
        Codec.NAMES: Coded(program + tables, names),
    }


def _encode_reads(
    batches: Sequence[Batch], located: Sequence[Located], alphabet: int, effort: Effort
) -> dict[Codec, Coded]:
    """Code bases and scores. Either can help to predict the other, but only one can be decoded first."""
    reads, scores = (
        [Reads(batch.bases, batch.scores) for batch in batches],
        [batch.scores for batch in batches],
    )
    bounds, saved_by_scores = classes_for(located, scores)
    values = Alphabet.of((batch.scores, batch.bases.size) for batch in batches)
    plan = plan_scores(reads, values, effort, with_bases=False)
    # Bases seldom save a twelfth of the scores, and less where one symbol holds several scores.
    least_saving = max(saved_by_scores, plan.bits // effort.least_share)
    if least_saving * 12 * values.group < plan.bits:
        rival = plan_scores(reads, values, effort, with_bases=True)
        if plan.bits - rival.bits > least_saving:
            plan, bounds = rival, NO_BOUNDS
    return {
        Codec.SCORES: encode_scores(reads, plan, effort),
        **encode_bases(located, scores, alphabet, bounds, effort),
    }


def encode_superblock(
    blocks: Sequence[Sequence[Piece]],
    level: Level,
    contigs: Target = NO_TARGET,
    reference: Target = NO_TARGET,
) -> Superblock:
    """Encode blocks of one piece a member. At `fast`, a dictionary takes the place of the contigs."""
    effort, dictionary = EFFORTS[level], b""
    members = [[piece.batch for piece in pieces] for pieces in zip(*blocks, strict=True)]
    if level is Level.FAST:
        recurring = build_dictionary([[batch.bases for batch in batches] for batches in members])
        if recurring.length:
            contigs, dictionary = build_index(recurring), encode_page(recurring, reference, effort)
    mates, coded, as_mates = _choose_mates(members), [], dict[int | None, list[Mate]]()
    for member, (batches, (names_mate, bases_mate)) in enumerate(zip(members, mates, strict=True)):
        alphabet = choose_alphabet([batch.bases for batch in batches])
        pairs = zip(batches, as_mates.get(bases_mate, [NO_MATE] * len(batches)), strict=True)
        located = [locate(batch.bases, alphabet, contigs, reference, mate) for batch, mate in pairs]
        if any(member == later for _, later in mates):
            as_mates[member] = [block.as_mate() for block in located]
        text_fields = _encode_text_fields(batches, None if names_mate is None else members[names_mate])
        coded.append(text_fields | _encode_reads(batches, located, alphabet, effort))
    return _gathered(blocks, coded, mates, dictionary)


def _gathered(
    blocks: Sequence[Sequence[Piece]],
    coded: Sequence[dict[Codec, Coded]],
    mates: Sequence[tuple[int | None, int | None]],
    dictionary: bytes,
) -> Superblock:
    models = [
        MemberModel(*pair, {codec: part.model for codec, part in parts.items() if part.model})
        for pair, parts in zip(mates, coded, strict=True)
    ]
    model = pack_model(Model(dictionary, models))
    shares = [
        [
            Share(
                piece.records,
                piece.size,
                piece.checksum,
                {codec: part.streams[block] for codec, part in parts.items()},
            )
            for piece, parts in zip(pieces, coded, strict=True)
        ]
        for block, pieces in enumerate(blocks)
    ]
    return Superblock(model, shares)
