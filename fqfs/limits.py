"""Limits of the format, each set well above real data."""

MAX_READ_LENGTH = 1 << 24  # the longest reads on record have about 4 million bases
MAX_NAME_LENGTH = 1 << 24  # a name that carries SAM tags can be longer than its read
MAX_BLOCK_TEXT = 1 << 26  # decoded bytes of one member in one block, and so of one record
MAX_MEMBERS = 256
