"""Removing originals.

`retire` removes one by way of `staging`, unless one of the `obstacles` keeps it, or `writers` finds it open.
"""
