"""KPFM as a state-space model: penguin species, process noise in the history, and its last state.

`state_space.py` is the whole model. `parameters.py` and `process_noise.py` hold its equations.
"""
