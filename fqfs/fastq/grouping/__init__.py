"""Which files belong in one archive.

`mates` pairs files by their names, and `pairing` by their reads. `samples` knows the instruments' names for
lanes and batches, and `bundles` puts the three together.
"""
