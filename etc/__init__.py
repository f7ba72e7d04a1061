"""The example configuration."""
