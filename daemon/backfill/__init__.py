"""`fqfs backfill`. `backlog` finds the work, `estimate` prices it, and `cluster` runs it."""
