"""Builds sequence for reads to map to, from the reads themselves.

`graph` collects the k-mers that recur, and `contigs` walks it. `pages` stores the contigs of a whole
archive; a `dictionary` is the same for one superblock.
"""
