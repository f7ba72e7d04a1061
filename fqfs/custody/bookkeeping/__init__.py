"""How the ledger is kept.

Its `journal` has the lines, its `books` the `records` that they add up to, and a `snapshot` caches those.
`opening` gets a ledger ready, with what the older `audit_log` says. `folders` follows the folders on disk.
"""
