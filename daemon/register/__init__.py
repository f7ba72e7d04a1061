"""Keeps the ledger in step with the watched tree.

A `registrar` looks after one folder. It has `links` recognise and renew the links there, `moves` bring the
archives of a renamed folder along, `files` record what is archived, and `side_files` copy the rest.
"""
