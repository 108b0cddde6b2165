"""The fixed benchmark suite."""
