"""Projections under a management plan, the risks that they show, and where they run."""
