"""Balancing krill recruitment."""
