"""Estimating parameters from targets: point fits, posteriors and their diagnostics."""
