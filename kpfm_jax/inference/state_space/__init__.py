"""Fitting the state-space model: colonies, the mode, long chains and predictions."""
