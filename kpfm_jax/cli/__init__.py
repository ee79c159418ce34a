"""The `kpfm` command. Commands import the model only when they run, so that help is instant."""
