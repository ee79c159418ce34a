"""CCAMLR's shares of a limit, from the spatial overlap analysis."""
