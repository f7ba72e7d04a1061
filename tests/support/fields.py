"""Decodes one field of one block, with no archive around it."""

import numpy as np

from fqfs.codecs.bases.letters import EXCEPTION_CONTEXTS
from fqfs.codecs.bases.packed import NO_SEQUENCE
from fqfs.codecs.decoder import ALL_FIELDS, NAMES, MemberDecoder, ShareDecoder
from fqfs.codecs.entropy.tokens import encode_tokens
from fqfs.codecs.ids import Codec
from fqfs.codecs.names.decoder import unpack_names
from fqfs.codecs.wire import Packer


def share_of(models, streams, offsets, name_limit=0):
    """Return the decoder of a share, whose bases have no exceptions unless `models` says so."""
    plain = (
        Packer().number(0).string(b"").raw(encode_tokens([np.zeros(1, np.uint32)], EXCEPTION_CONTEXTS).model)
    )
    has_qualities = Codec.QUALITIES in models
    decoder = MemberDecoder(
        {Codec.EXCEPTIONS: plain.bytes(), **models}, NO_SEQUENCE, NO_SEQUENCE, has_qualities
    )
    return ShareDecoder(decoder, streams, offsets, name_limit)


def known_share(offsets, **fields):
    """Return a mate whose fields are there already."""
    share = share_of({}, {}, offsets)
    vars(share).update(fields, _done=ALL_FIELDS)
    return share


def decoded_names(model, stream, mates, offsets, limit):
    share = share_of({}, {Codec.NAMES: stream}, offsets, limit)
    share.name_tables, share.names_mate = lambda: unpack_names(model), known_share(mates.offsets, names=mates)
    return share.decode(NAMES).names.items()
