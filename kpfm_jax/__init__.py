"""The Krill-Predator-Fishery Model of Watters et al. (2013), differentiable, in JAX."""

__version__ = "0.1.0"
