"""Exact gzip: giving back a source's `.gz` bit for bit.

`recipes` finds out how a gzip was written, and knows nothing of archives. `attaching` runs that search
while an archive is written, `storage` keeps the result in frames, and `originals` reads the `.gz` back.
"""
