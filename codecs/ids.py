"""Codec ids. An id says which field a stream holds and how. Once released, it never changes meaning."""

from enum import IntEnum


class Codec(IntEnum):
    LAYOUT = 1
    EXTRAS = 2
    NAMES = 3
    POSITIONS = 4
    EDITS = 5
    PACKED_LITERALS = 6
    MODELLED_LITERALS = 7
    EXCEPTIONS = 8
    QUALITIES = 9
    MIXED_EDITS = 10
    MIXED_LITERALS = 11
    MIXED_QUALITIES = 12
    VARIANTS = 13  # format 2


# The name that `fqfs info` counts each codec's bytes under.
STREAM_NAMES = {
    Codec.LAYOUT: "layout",
    Codec.EXTRAS: "generic",
    Codec.NAMES: "names",
    Codec.POSITIONS: "places",
    Codec.EDITS: "edits",
    Codec.PACKED_LITERALS: "literals",
    Codec.MODELLED_LITERALS: "literals",
    Codec.EXCEPTIONS: "exceptions",
    Codec.QUALITIES: "qualities",
    Codec.MIXED_EDITS: "edits",
    Codec.MIXED_LITERALS: "literals",
    Codec.MIXED_QUALITIES: "qualities",
    Codec.VARIANTS: "variants",
}
