"""Stores what mapping found: each segment's `positions`, `variants` and `edits`, and the `literals`.

`marks` codes sparse positions for the others. The `mixed_` coders are those of level `max`.
"""
