"""The codecs of base qualities. All are lossless: none bins a quality.

`codec` chooses between `static` (a context tree and SIMD rANS) and `mixed` (context mixing, for level
`max`). `planes` is what both know of a quality before it is decoded.
"""
