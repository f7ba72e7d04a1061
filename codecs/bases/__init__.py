"""Bases as places and edits: find a sequence that resembles the read, store the differences."""
