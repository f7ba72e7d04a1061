"""Quality scores through clustered context tables."""
