"""The ecology of Watters et al. (2013), Appendix A, in pure JAX.

Arrays are documented by their leading axes; a projection adds one last axis, its trials, to all.
"""
