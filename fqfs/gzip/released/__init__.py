"""Follows the recipes of format 1, which name a library or a program and have it deflate the text again.

Nothing writes them any more, and only an archive that has one imports these libraries. `pages` reads a
recipe, `segments` follows it with the `methods` and `programs`, and `cursors` does so at any offset.
"""
