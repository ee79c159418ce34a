"""Checks on a point fit: jitter, profiles, retrospective peels, a self-test, identifiability."""
