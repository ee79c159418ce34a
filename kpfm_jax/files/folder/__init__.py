"""Scenario folders."""
