"""Pure functions from arrays to bytes and back. No files, no threads."""
