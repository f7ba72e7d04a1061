"""Aligns reads to contigs, a reference or their mates: seed and extend.

`seeds` picks the k-mers that `index` looks up. `mapper` cuts each read into segments. The `search` for one
tries the hits, which for `short_reads` go through `screening` first, and `align` follows a hit to list its
edits. `buckets` makes sort keys of the result, for `--reorder`.
"""
