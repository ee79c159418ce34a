"""How the risks respond to the inputs: one at a time, by differentiation, and globally."""
