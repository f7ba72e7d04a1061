"""Aligns reads to contigs, a reference or their mates: seed and extend.

`seeds` picks the k-mers that `index` looks up. `mapper` chooses among the hits, and `align` follows one to
list its edits. `buckets` makes sort keys of the result, for `--reorder`.
"""
