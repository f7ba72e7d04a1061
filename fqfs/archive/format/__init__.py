"""The structures in an archive, as docs/format/README.md specifies them.

An archive is a run of `frames`. They hold `metadata` (the header and the seal), models and `blocks`, the
`index` of the blocks, and `parity` for the frames that many blocks need. A bundle also lists its `files`.
"""
