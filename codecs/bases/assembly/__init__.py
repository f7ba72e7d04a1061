"""Builds sequence for reads to map to, from the reads themselves.

The `assembler` runs the stages. It lists the `occurrences` of seeds, from which `graph` makes `nodes` of
those that recur. `walk` spells a path through them, and `contigs` keeps the paths that pay. `pileup` finds
the variants, and spares the graph what a reference has. `pages` stores the contigs of a whole archive; a
`dictionary` is the same for one superblock.
"""
