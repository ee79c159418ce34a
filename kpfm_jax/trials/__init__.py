"""Noise, projections, and the risks that they show."""
