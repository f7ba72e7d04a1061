"""Finds out how a gzip file was written, and writes it again from its text, bit for bit."""
