"""SMOM's projections and fits, and its comparison with KPFM."""
