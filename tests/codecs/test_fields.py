"""Names, layout and qualities, each through its own encoder and decoder."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fqfs.archive.write.encoding import EFFORTS
from fqfs.codecs import layout
from fqfs.codecs.bases.letters import spell
from fqfs.codecs.bases.packed import pack
from fqfs.codecs.decoder import QUALITIES
from fqfs.codecs.entropy.tokens import encode_tokens
from fqfs.codecs.ids import Codec
from fqfs.codecs.names.encoder import name_tokens
from fqfs.codecs.qualities.codec import encode_qualities
from fqfs.codecs.qualities.mixed import NO_READS
from fqfs.codecs.qualities.static import Reads, unpack_qualities
from fqfs.jit import Strings, offsets_of, padded
from fqfs.options import Level
from support import strategies
from support.fields import decoded_names, known_share, share_of
from support.reads import letters

pytestmark = pytest.mark.kernels


def coded_size(names, mates=(), adapts=False):
    """Check that names come back, and return their size. Read `i` is `i % 7` bases long."""
    lengths, known = np.arange(len(names)) % 7, Strings.of(mates)
    program, contexts, tokens = name_tokens([Strings.of(names)], [known], lengths)
    coded = encode_tokens(tokens, contexts, adapts).after(program)
    limit = sum(map(len, names))
    assert decoded_names(coded.model, coded.streams[0], known, offsets_of(lengths), limit) == names
    return coded.size


@st.composite
def name_series(draw):
    """Names of one shape, whose columns stay, count or jump."""
    column = st.tuples(
        strategies.name_parts,
        st.sampled_from([b"%d", b"%03d", b"%018d", b"%x", b"%08X"]),
        strategies.numbers,
        st.sampled_from([0, 1, -1, 7919, 1 << 40]),
    )
    columns = draw(st.lists(column, max_size=5))
    return [
        b"".join(text + form % abs(start + step * number) for text, form, start, step in columns)
        for number in range(draw(st.sampled_from([1, 3, 40, 300])))
    ]


@given(name_series(), name_series(), st.lists(strategies.names, max_size=8), st.booleans(), st.booleans())
def test_names_of_mixed_shapes_come_back(first, second, strays, has_mates, adapts):
    names = first[::2] + strays + second + first[1::2]
    coded_size(names, [name.replace(b"1", b"2", 1) for name in names[:-1]] if has_mates else [], adapts)


def test_names_of_very_many_tokens_come_back():
    coded_size([b"ML:B:C," + b",".join(b"%d" % (n * k % 256) for n in range(20_000)) for k in range(1, 5)])


@pytest.mark.parametrize("form", [b"SRR1.%d length=%d", b"V300012345L1C001R001%07d/1 %d"])
def test_counters_and_lengths_in_names_are_nearly_free(form):
    assert coded_size([form % (number + 1, number % 7) for number in range(5000)]) < 300


def test_names_like_the_mates_are_nearly_free():
    spots = np.random.default_rng(0).integers(0, 30_000, (3000, 2)).tolist()
    first, second = ([b"A:1:%d:%d %d:N" % (x, y, mate) for x, y in spots] for mate in (1, 2))
    assert 30 * coded_size(second, first) < coded_size(second)


sizes = st.sampled_from([0, 0, 150, 4095, 4096]) | st.integers(0, 1 << 22)


@given(st.lists(st.tuples(sizes, sizes, sizes, sizes), max_size=30), st.integers(0, 30), st.booleans())
def test_layout_comes_back(rows, shared, adapts):
    table = np.array(rows, np.int32).reshape(-1, 4)
    sent = layout.Layout(offsets_of(table[:, 0]), table[:, 1].copy(), offsets_of([*table[:, 2:].ravel(), 5]))
    mate = offsets_of([*table[:shared, 0], 150])
    model, (stream,) = encode_tokens([layout.layout_tokens(sent, mate)], layout.CONTEXTS, adapts)
    received = layout.LayoutDecoder(model).decode(stream, len(rows), mate, int(sent.extras[-1]), 1 << 29)
    assert all(map(np.array_equal, sent, received))


@st.composite
def scored_reads(draw, levels):
    """Qualities that wander, or follow the bases, around the sizes at which lanes fill."""
    chance = np.random.default_rng(draw(st.integers(0, 999)))
    length = st.sampled_from([0, 1, 31, 32, 33, 150, 1023, 1024, 1025, 3073]) | st.integers(0, 9000)
    offsets = offsets_of(draw(st.lists(length, max_size=4)) * draw(st.sampled_from([1, 1, 12])))
    bases = np.frombuffer(letters(int(offsets[-1])), np.uint8)
    wandering = (
        chance.integers(-2, 3, len(bases)) * (chance.random(len(bases)) < draw(st.floats(0, 1)))
    ).cumsum()
    picks = bases + chance.integers(0, 2, len(bases)) if draw(st.booleans()) else wandering
    return Reads(Strings(padded(bases), offsets), padded(np.array(levels, np.uint8)[picks % len(levels)]))


@pytest.mark.parametrize("level", Level)
@settings(max_examples=40)
@given(st.data(), st.sampled_from([1, 2, 3, 4, 5, 8, 9, 41, 64, 65, 94]), st.integers(1, 3))
def test_qualities_come_back(level, data, count, blocks):
    effort, reads = EFFORTS[level], scored_reads(np.linspace(33, 126, count).astype(int).tolist())
    sent = [data.draw(reads) for _ in range(1 if effort.mixes else blocks)]
    mate = data.draw(reads) if effort.mixes and blocks > 1 else NO_READS
    coded, used_bases = encode_qualities(sent, mate, 0, effort)
    ((codec, (model, streams)),) = coded.items()
    for (bases, qualities), stream in zip(sent, streams, strict=True):
        literals = (
            pack(spell(bases.data, bases.size, 0).codes, bases.size).body.tobytes() if used_bases else b""
        )
        share = share_of({codec: model}, {codec: stream, Codec.PACKED_LITERALS: literals}, bases.offsets)
        share.names_mate = known_share(mate.bases.offsets, qualities=mate.qualities)
        assert np.array_equal(share.decode(QUALITIES).qualities[: bases.size], qualities[: bases.size])


def test_qualities_come_back_through_many_tables():
    """So many tables are looked up by buckets of slots, and the rare qualities share buckets."""
    chance = np.random.default_rng(0)
    steps = np.rint(chance.standard_cauchy(400_000)).clip(-90, 90).astype(int)
    bases = Strings.of([b"A" * 200] * 2000)
    qualities = padded((33 + steps.cumsum() % 94).astype(np.uint8))
    coded, _ = encode_qualities([Reads(bases, qualities)], NO_READS, 1 << 40, EFFORTS[Level.DEFAULT])
    model, (stream,) = coded[Codec.QUALITIES]
    assert len(unpack_qualities(model).lanes.following)
    share = share_of({Codec.QUALITIES: model}, {Codec.QUALITIES: stream}, bases.offsets)
    assert np.array_equal(share.decode(QUALITIES).qualities[: bases.size], qualities[: bases.size])
