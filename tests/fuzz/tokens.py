"""Makes archives from changed tokens. A changed stream only gives symbols that its tables already have."""

import contextlib
import functools
import tempfile
from pathlib import Path
from unittest import mock

from golden import reads

import fqfs
from fqfs.codecs.entropy.numbers import BINS
from fqfs.codecs.entropy.tokens import SYMBOLS, encode_tokens
from fuzz.crafting import REFERENCE
from support.reads import LEVELS

_CODERS = ("fqfs.archive.write.encoding.encode_tokens", "fqfs.codecs.bases.codec.encode_tokens")
_CALLS = 5  # for each member: layout, names, exceptions, places, edits


@functools.cache
def _inputs():
    return [reads.odd(), reads.paired(), reads.placed(), reads.placed(), reads.named(60), reads.graded(60)]


def _changed(random, tokens, contexts):
    """Give some tokens other symbols: in one place, or wherever a context is used."""
    tokens = tokens.copy()
    for _ in range(random.choice((1, 1, 2, 5))):
        used = sorted(set((tokens[tokens < contexts * SYMBOLS] // SYMBOLS).tolist()))
        if used:
            context = random.choice(used)
            places = (tokens // SYMBOLS == context).nonzero()[0]
            symbol = random.randrange(random.choice((4, 32, BINS, SYMBOLS)))
            tokens[places if random.random() < 0.3 else random.choice(places)] = context * SYMBOLS + symbol
    return tokens


def with_changed_tokens(random):
    def encode(blocks, contexts, *options):
        if random.randrange(_CALLS * len(files)) < 2:
            blocks = [_changed(random, tokens, contexts) for tokens in blocks]
        return encode_tokens(blocks, contexts, *options)

    files = random.choice(_inputs())
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        for name, text in files.items():
            Path(folder, name).write_bytes(text)
        for coder in _CODERS:
            stack.enter_context(mock.patch(coder, encode))
        paths, level = [Path(folder, name) for name in files], random.choice(LEVELS)
        (archive,) = fqfs.compress(paths, Path(folder, "a"), level=level, reference=REFERENCE, threads=1)
        return archive.read_bytes()
