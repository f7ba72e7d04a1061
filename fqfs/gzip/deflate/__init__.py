"""The gzip and deflate formats (RFC 1952 and 1951), as kernels that lose no bit.

`parser` takes a file apart into `stretches`: its text, its parts and their `tokens`. `writer` turns tokens
into bits again. Both use `bits`, the Huffman `codes` of a block, and a gzip member's `crc`.
"""
