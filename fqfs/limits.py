"""Limits of the format, each set well above real data."""

MAX_READ_LENGTH = 1 << 24  # the longest reads on record have about 4 million bases
MAX_NAME_LENGTH = 1 << 24  # a name that carries SAM tags can be longer than its read
MAX_RECORD_TEXT = 1 << 26
MAX_BLOCK_TEXT = 1 << 27  # decoded bytes of one member in one block
MAX_MEMBERS = 256  # side by side: all of an archive, or one set of a bundle
MAX_BUNDLE_FILES = 1 << 15
MAX_MATES = 7  # members that decoding one may need, directly or through others. A run has up to four files
