"""From source files to an archive.

`inputs` reads the files as blocks. `packing` groups them into superblocks and has `encoding` code each on a
thread pool, and `writer` appends the frames. `bundling` puts several lanes or batches into one archive.
`halving` makes two mates of one file of interleaved pairs.
`recovery` takes up a live archive again. `sorting` and `rearranging` serve the two lossy options.
"""
