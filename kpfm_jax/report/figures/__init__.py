"""The figures, one module for each analysis. `kpfm_jax.figures` lists the public ones."""
