"""Entropy coders that the field codecs share.

There are three. `tokens` is static rANS for short mixed streams, with `numbers` on top. `rans_simd` is
static rANS in 32 SIMD lanes for long runs: `alphabet` makes its symbols, `features` its contexts, and
`context_tree` and `merging` cluster those into `tables`. `context_mixer` is adaptive, for level `max`;
`adaptive` puts tokens through it. `costs` prices the choices, in integers.
"""
