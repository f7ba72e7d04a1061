"""A source file's text, whatever its compression.

`source` reads a file that may still be growing, with the decompressors of `compression`. `inflate` moves
that work to other threads once the file is complete. `streams` splits mates' text into a stream each.
`pipes` opens files, and reads several pipes without a deadlock. `foreign` names what is not FASTQ.
"""
