"""A run of records as columns, with all that is needed to write their text again."""

from typing import NamedTuple

from fqfs.jit import I32, U8, Strings

# A record's form says how its fields are laid out as text.
CRLF = 1  # lines end in CR LF
PLUS_NAME = 2  # the `+` line repeats the name
NO_PRIMER_QUALITY = 4  # colour space: the first quality is a stand-in, absent from the text
NO_LAST_NEWLINE = 8
VERBATIM = 16  # no form fits, so the record's own text is the end of its lead
WRAP_SHIFT = 5  # the bits from here up hold the width that lines wrap at, or 0

LINE_FEED, CARRIAGE_RETURN, SPACE, TAB, AT, PLUS = b"\n\r \t@+"
LOWEST_QUALITY, HIGHEST_QUALITY = b"!~"


class Batch(NamedTuple):
    """Record `i` is written as

        extras[2i]  @name  bases  +extras[2i + 1]  qualities

    The first extra, its lead, is text that is no part of a record: blank lines, a byte-order mark,
    anything malformed. One more extra follows the last record.
    """

    names: Strings
    bases: Strings
    qualities: U8  # one a base, at the same offsets
    forms: I32
    extras: Strings
