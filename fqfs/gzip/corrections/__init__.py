"""Corrections: all that a stretch of a gzip holds beyond its text, as one arithmetic-coded stream.

The stream has three passes over the parts. `layout` says what they are, a model from `fqfs.gzip.models`
gives the tokens, and `framing` gives the remaining bits, among them the `trees` that `huffman` predicts.
Every pass both encodes and decodes, through the calls of `choices`.
"""
