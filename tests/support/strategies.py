"""Hypothesis strategies for FASTQ text, from ordinary to malformed."""

from hypothesis import strategies as st

QUALITIES = bytes(range(33, 127))
_ALPHABETS = (b"ACGT", b"ACGTN", b"ACGTacgtn", b"ACGURYKMSWBDHVN.-*", b"A", b"0123.")
_WORDS = (b":", b" ", b"\t", b"/", b"_", b"-", b"=", b".", b"@", b"+", b"SRR", b"length=", b"\xff", b"\0")


def strings(alphabet, shortest=0, longest=60):
    table = (alphabet * 256)[:256]
    return st.binary(min_size=shortest, max_size=longest).map(lambda data: data.translate(table))


numbers = st.one_of(st.integers(0, 300), st.integers(0, 1 << 70), st.sampled_from([1 << 31, 1 << 60, 10**18]))
name_parts = st.one_of(
    st.sampled_from(_WORDS),
    numbers.map(b"%d".__mod__),
    st.tuples(st.integers(1, 22), numbers).map(b"%0*d".__mod__),
    numbers.map(b"%x".__mod__),
    st.uuids().map(lambda uuid: str(uuid).encode()),
    st.datetimes().map(lambda time: time.isoformat().encode()),
    st.binary(max_size=6).map(lambda data: data.replace(b"\n", b"").replace(b"\r", b"")),
)
names = st.lists(name_parts, max_size=8).map(b"".join)


@st.composite
def records(draw):
    """A well-formed record, in any of the forms that tools write."""
    name, alphabet = draw(names), draw(st.sampled_from(_ALPHABETS))
    bases = draw(strings(alphabet))
    qualities = draw(strings(draw(st.sampled_from([QUALITIES, b"F:,#", b"I"])), len(bases), len(bases)))
    width, ending = draw(st.sampled_from([999, 999, 7, 20])), draw(st.sampled_from([b"\n", b"\n", b"\r\n"]))
    if alphabet == b"0123." and bases:
        bases, width = b"T" + bases, 999

    def wrapped(field):
        return [field[at : at + width] for at in range(0, len(field) or 1, width)]

    lines = [b"@" + name, *wrapped(bases), b"+" + name * draw(st.booleans()), *wrapped(qualities)]
    return ending.join(lines) + ending


@st.composite
def well_formed(draw, count=None):
    count = draw(st.integers(1, 8)) if count is None else count
    blanks = st.sampled_from([b"", b"", b"", b"\n", b"\r\n"])
    text = b"".join(draw(blanks) + draw(records()) for _ in range(count))
    ends_bare = draw(st.booleans()) and text.splitlines()[-1]
    start = draw(st.sampled_from([b"", b"", b"\xef\xbb\xbf"]))
    return start + (text.rstrip(b"\r\n") if ends_bare else text + draw(blanks))


@st.composite
def malformed(draw):
    """One sound record, then records with stretches cut out and anything put in."""
    text = bytearray(draw(well_formed()))
    junk = st.one_of(st.binary(max_size=8), strings(b"\n\r@+A ", 0, 8))
    for at, cut, added in draw(
        st.lists(st.tuples(st.integers(0, len(text)), st.integers(0, 9), junk), max_size=5)
    ):
        text[at : at + cut] = added
    return b"@first\nACGT\n+\nIIII\n" + bytes(text)
