"""Models of which tokens a deflater chooses. They are part of the format, and never change.

Each of the `predictors` follows one writer's match finder, so only its `misses` cost anything. The `general`
model learns any other writer's habits as it goes. Most find their candidates in `buckets`, and `catalog`
gives each its number.
"""
