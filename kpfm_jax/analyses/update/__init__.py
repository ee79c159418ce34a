"""The state-space fit to counts, krill surveys and catches."""
