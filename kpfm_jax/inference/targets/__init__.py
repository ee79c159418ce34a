"""Tables of targets and survey counts."""
