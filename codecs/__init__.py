"""Pure functions from arrays to bytes and back. No files, no threads.

Each field of a record has its codec: `names`, `bases`, `qualities`, and `layout` for lengths and line
ends. They share the coders in `entropy`. `ids` numbers the streams, `coded` is what an encoder returns,
and `wire` writes the small structures around them.
"""
