"""KPFM as a state-space model: penguin species, chance in the history, and its last state."""
