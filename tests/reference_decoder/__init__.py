"""A slow second decoder of format 1, which follows docs/format*.md and shares no code with fqfs.

It trusts its input: a broken rule is a failed assertion.
"""
