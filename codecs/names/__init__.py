"""Read names as columns of tokens."""
