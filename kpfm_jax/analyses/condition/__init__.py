"""Fitting KPFM."""
