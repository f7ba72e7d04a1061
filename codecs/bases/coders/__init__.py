"""Stores what mapping found: each segment's `positions` and `edits`, and the unmapped `literals`.

`marks` codes sparse positions for the others. The `mixed_` coders are those of level `max`.
"""
