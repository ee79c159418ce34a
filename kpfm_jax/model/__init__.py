"""The ecology of Watters et al. (2013), Appendix A, in pure JAX.

Nothing here reads a file or imports another part of the package. Arrays are documented by their
leading axes; a projection adds one last axis, its trials, to every one of them.
"""
