"""Monitoring: which programmes would detect an effect of fishing, and which would settle it."""
