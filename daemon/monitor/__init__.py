"""What the daemon tells people: `status`, the same as Prometheus `metrics`, and `logs`."""
