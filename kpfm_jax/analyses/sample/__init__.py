"""KPFM's posterior."""
