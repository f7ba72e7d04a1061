"""Archives that every release must go on reading."""
