"""FASTQ text to record batches and back, losslessly.

`input` gives a file's text. `batcher` cuts it into `pieces`, keeping paired-end mates in step, and `parser`
turns each into the columns of a `batch`. `formatter` is the way back. `mates` pairs files by their names,
`fingerprints` compares records in any order, and `fasta` reads a reference.
"""
