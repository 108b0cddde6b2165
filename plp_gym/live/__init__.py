"""Serving requests one by one, with any policy."""
