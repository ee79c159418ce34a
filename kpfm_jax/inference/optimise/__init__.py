"""Point fits."""
