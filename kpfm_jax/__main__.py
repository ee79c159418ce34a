"""`python -m kpfm_jax` is the `kpfm` command."""

from kpfm_jax.cli.main import main

if __name__ == "__main__":
    main()
