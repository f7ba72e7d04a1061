"""Models of which tokens a deflater chooses. They are part of the format, and never change.

A *predictor* follows one writer's match finder, so only its `misses` cost anything: `following` runs those
of `zlib` and `libdeflate`. The `general` model learns any other writer's habits as it goes. All find their
candidates in `buckets`, and `catalog` gives each model its number.
"""
