"""The ecology of SMOM (Plagányi & Butterworth), in pure JAX."""
